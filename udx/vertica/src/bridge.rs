//! All that the shim can call. An error arrives there as a `rust::Error`, thrown on the C++ side.
#![allow(clippy::missing_safety_doc, reason = "cxx drops the comment that `select` has")]

use crate::filter::{Filter, open_filter};
use crate::function::{Function, open_function};
use crate::json::{Json, open_json};
use crate::odbc::open_odbc;
use crate::parser::{Parser, open_parser};
use crate::statement::{Handle, declared, new_handle, version};

pub(crate) use ffi::*;

#[cxx::bridge(namespace = "penstock")]
mod ffi {
    #[derive(Debug)]
    enum Type {
        Boolean,
        Integer,
        Float,
        Numeric,
        Char,
        Varchar,
        LongVarchar,
        Binary,
        Varbinary,
        LongVarbinary,
        Date,
        Time,
        TimeTz,
        Timestamp,
        TimestampTz,
        Interval,
        IntervalYm,
        Other,
    }

    #[derive(Clone)]
    struct Column {
        name: String,
        kind: Type,
        /// A string's length, or the precision of a number or a time. It is -1 if none is declared.
        size: i32,
        scale: i32,
        /// Its `FORMAT` in a `COPY`, if it has one.
        format: String,
    }

    /// A parameter that the server should know of.
    struct Declared {
        name: String,
        kind: Type,
        length: i32,
        summary: String,
        is_visible: bool,
    }

    /// A parameter's value, as text.
    struct Given {
        name: String,
        value: Vec<u8>,
        is_null: bool,
    }

    /// One use of a function in a statement.
    struct Statement {
        /// Our name for it, whatever it is registered as.
        function: String,
        parameters: Vec<Given>,
        /// The session's `UDPARAMETER`s. Of two with one name, the first counts.
        settings: Vec<Given>,
        /// A function's arguments, or the columns that a parser fills.
        columns: Vec<Column>,
        locale: String,
    }

    /// One value, as the server holds it. A float is its bits. A string or the words of a number
    /// are `length` bytes of the block, from the offset `value`.
    #[derive(Clone, Copy, Debug, Default, PartialEq)]
    struct Cell {
        value: i64,
        length: u32,
        is_null: bool,
    }

    /// Rows, one after another.
    #[derive(Default)]
    struct Block {
        cells: Vec<Cell>,
        bytes: Vec<u8>,
    }

    /// Bytes that lie elsewhere. A null pointer is NULL.
    #[derive(Clone, Copy)]
    struct Text {
        data: *const u8,
        length: usize,
    }

    /// How far the offsets of a buffer and of its lengths move.
    #[derive(Default)]
    struct Moved {
        bytes: usize,
        lengths: usize,
    }

    enum State {
        /// It wants a call of `feed`.
        Hungry,
        /// It wants to be asked again.
        Busy,
        /// The rest of the output does not fit.
        Full,
        Rejected,
        Done,
    }

    struct Filtered {
        state: State,
        written: Moved,
    }

    struct Parsed {
        state: State,
        /// Rows, or the bytes of the record that is rejected.
        block: Block,
        reason: String,
    }

    extern "Rust" {
        fn version() -> &'static str;
        fn declared(function: &str) -> Result<Vec<Declared>>;

        type Handle;
        fn new_handle() -> Box<Handle>;
        /// Any thread may call it.
        fn cancel(self: &Handle);
        fn take_log(self: &Handle) -> Vec<String>;

        type Json;
        fn open_json(statement: &Statement) -> Result<Box<Json>>;
        unsafe fn select(self: &mut Json, documents: &mut [Text], selectors: &[Text])
        -> Result<()>;
        unsafe fn unnest<'a>(self: &'a mut Json, document: &[u8]) -> Result<&'a [Text]>;

        type Function;
        fn open_function(statement: &Statement, handle: &Handle) -> Result<Box<Function>>;
        fn results(self: &Function) -> Vec<Column>;
        fn call(self: &mut Function, rows: usize, cells: &[Cell], bytes: &[u8]) -> Result<Block>;

        type Filter;
        fn open_filter(statement: &Statement, handle: &Handle) -> Result<Box<Filter>>;
        fn feed(self: &mut Filter, data: &[u8], lengths: &[u64], is_last: bool) -> Result<Moved>;
        fn give(self: &mut Filter, data: &mut [u8], lengths: &mut [u64]) -> Result<Filtered>;

        type Parser;
        fn open_parser(statement: &Statement, handle: &Handle) -> Result<Box<Parser>>;
        fn open_odbc(statement: &Statement, handle: &Handle) -> Result<Box<Parser>>;
        fn feed(self: &mut Parser, data: &[u8], lengths: &[u64], is_last: bool) -> Result<Moved>;
        fn give(self: &mut Parser) -> Result<Parsed>;
    }
}
