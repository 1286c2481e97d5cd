//! `BinaryRecords(layout='u32, f64, str16')`: records of packed fields.
//!
//! In a stream, each record follows its length in four bytes, highest first, which is also what
//! `KafkaInsertLengths` writes. Where the input is messages, each message is one record.

use penstock_sdk::{
    Definition, Error, FromArgument, Input, Library, Open, Parameters, Parser, Progress, Reason,
    Result, Rows, Shape, Span,
};

pub fn library() -> Library {
    let parser = Definition::parser("BinaryRecords", Stage::open).property("input", "any");
    Library::new("binary-records", env!("CARGO_PKG_VERSION"))
        .with(parser.stateless().parameters::<BinaryRecords>())
}

penstock_sdk::export!(library);

/// Fills the columns in order from the packed fields of each record.
#[derive(Parameters)]
struct BinaryRecords {
    /// The fields, with commas between: i8 to i64, u8 to u64, f32, f64, bool, str8 to str32 (bytes
    /// after a length of so many bits), and rest (all bytes that are left).
    layout: Layout,
    /// Whether the fields have their lowest byte first.
    #[parameter(default = false)]
    little_endian: bool,
}

struct Layout(Vec<Field>);

/// Each has its size in bytes, or that of its length.
#[derive(Clone, Copy)]
enum Field {
    Signed(usize),
    Unsigned(usize),
    Float(usize),
    Boolean,
    Counted(usize),
    Rest,
}

impl FromArgument for Layout {
    const EXPECTED: &str =
        "a list of i8 to i64, u8 to u64, f32, f64, bool, str8 to str32, and rest";

    fn from_argument(value: &[u8]) -> Option<Self> {
        let field = |name: &str| {
            let kind = name.trim_end_matches(|last: char| last.is_ascii_digit());
            Some(match (kind, name[kind.len()..].parse().ok()) {
                ("i", Some(bits @ (8 | 16 | 32 | 64))) => Field::Signed(bits / 8),
                ("u", Some(bits @ (8 | 16 | 32 | 64))) => Field::Unsigned(bits / 8),
                ("f", Some(bits @ (32 | 64))) => Field::Float(bits / 8),
                ("str", Some(bits @ (8 | 16 | 32))) => Field::Counted(bits / 8),
                _ if name == "bool" => Field::Boolean,
                _ if name == "rest" => Field::Rest,
                _ => return None,
            })
        };
        let names = str::from_utf8(value).ok()?.split(',').map(str::trim);
        names.map(field).collect::<Option<_>>().map(Self)
    }
}

impl BinaryRecords {
    fn write(&self, mut record: &[u8], source: Span, rows: &mut Rows) -> Result<(), Reason> {
        for (column, &field) in self.layout.0.iter().enumerate() {
            let short = || format!("the record ends inside field {}", column + 1);
            let mut number = |size: usize| self.number(&mut record, size).ok_or_else(short);
            match field {
                Field::Signed(size) => {
                    let unused = 64 - 8 * size;
                    rows.put_integer(column, (number(size)? << unused).cast_signed() >> unused)
                }
                Field::Unsigned(size) => match number(size)? {
                    small @ ..0x8000_0000_0000_0000 => {
                        rows.put_integer(column, small.cast_signed())
                    }
                    large => rows.put_text(column, &large.to_string()),
                },
                // Through its text, so that 0.1 does not become 0.10000000149.
                Field::Float(4) => {
                    rows.put_text(column, &f32::from_bits(number(4)? as u32).to_string())
                }
                Field::Float(size) => rows.put_float(column, f64::from_bits(number(size)?)),
                Field::Boolean => rows.put_boolean(column, number(1)? != 0),
                Field::Counted(size) => {
                    let length = number(size)? as usize;
                    rows.put_bytes(column, record.split_off(..length).ok_or_else(short)?)
                }
                Field::Rest => rows.put_bytes(column, std::mem::take(&mut record)),
            }?;
        }
        if !record.is_empty() {
            return Err(
                format!("the record has {} more bytes than its layout", record.len()).into()
            );
        }
        Ok(rows.finish_row(source)?)
    }

    fn number(&self, record: &mut &[u8], size: usize) -> Option<u64> {
        let bytes = record.split_off(..size)?.iter();
        let join = |number: u64, byte: &u8| number << 8 | u64::from(*byte);
        Some(if self.little_endian { bytes.rev().fold(0, join) } else { bytes.fold(0, join) })
    }
}

struct Stage {
    records: BinaryRecords,
    shape: Shape,
}

impl Stage {
    fn open(open: &Open<'_>) -> Result<Box<dyn Parser>> {
        let records = BinaryRecords::read(&open.request.arguments)?;
        match (records.layout.0.len(), open.request.columns.len()) {
            (fields, columns) if fields != columns => {
                Err(Error::parameter(format!("layout has {fields} fields, for {columns} columns")))
            }
            _ => Ok(Box::new(Self { records, shape: open.shape() })),
        }
    }
}

impl Parser for Stage {
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> Result<Progress> {
        let mut each = |record: &[u8], source: Span| {
            if let Err(Reason(reason)) = self.records.write(record, source, rows) {
                rows.reject(source, reason);
            }
            Ok(rows.is_full())
        };
        match self.shape {
            Shape::Messages => input.each_message(|message| each(message.data, message.source)),
            Shape::Stream => input.each_length_prefixed(each),
        }
    }
}
