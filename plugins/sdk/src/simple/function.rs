//! Scalar and table-valued functions over plain Rust values.

use crate::{
    Bound, Column, DataType, Definition, Error, Fault, Function, Parameters, Progress, Reason,
    Result, Rows, Span, Values,
};

/// One value for each row. A NULL argument gives NULL, with no call.
pub trait SimpleScalar: Parameters {
    /// The names of the positional arguments.
    const ARGUMENTS: &[&str];
    /// A tuple of `bool`, `i64`, `f64`, `&str` or `&[u8]`.
    type Arguments<'a>: ArgumentList<'a>;
    /// `bool`, `i64`, `f64`, `String`, `Vec<u8>`, or an `Option` of one.
    type Value: ResultValue;

    /// An error fails the statement.
    fn call(&self, arguments: Self::Arguments<'_>) -> Result<Self::Value, Reason>;
}

/// Any number of rows for each row. A NULL argument gives none, with no call.
pub trait SimpleTable: Parameters {
    const ARGUMENTS: &[&str];
    /// The names of the result's columns.
    const COLUMNS: &[&str];
    type Arguments<'a>: ArgumentList<'a>;
    /// A tuple of what a [`SimpleScalar`] can give.
    type Row: ResultRow;

    fn call(&self, arguments: Self::Arguments<'_>) -> Result<Vec<Self::Row>, Reason>;
}

impl Definition {
    pub fn simple_scalar<T: SimpleScalar>(name: &str) -> Self {
        const { assert!(T::ARGUMENTS.len() == T::Arguments::TYPES.len(), "name each argument") };
        let definition = Self::scalar(name, |open| {
            let function = Box::new(Scalar(T::read(&open.request.arguments)?));
            Ok(Bound { function, columns: columns(&[&open.request.function], &[T::Value::TYPE]) })
        });
        let arguments = columns(T::ARGUMENTS, T::Arguments::TYPES);
        arguments.into_iter().fold(definition.parameters::<T>(), Self::argument)
    }

    pub fn simple_table<T: SimpleTable>(name: &str) -> Self {
        const { assert!(T::ARGUMENTS.len() == T::Arguments::TYPES.len(), "name each argument") };
        const { assert!(T::COLUMNS.len() == T::Row::TYPES.len(), "name each column") };
        let definition = Self::table(name, |open| {
            let function = Box::new(Table(T::read(&open.request.arguments)?));
            Ok(Bound { function, columns: columns(T::COLUMNS, T::Row::TYPES) })
        });
        let arguments = columns(T::ARGUMENTS, T::Arguments::TYPES);
        arguments.into_iter().fold(definition.parameters::<T>(), Self::argument)
    }
}

fn columns(names: &[&str], types: &[DataType]) -> Vec<Column> {
    names.iter().zip(types).map(|(name, data_type)| Column::new(*name, *data_type)).collect()
}

#[inline(always)]
fn each_row(
    length: usize,
    rows: &mut Rows,
    mut write: impl FnMut(usize, &mut Rows) -> Result<(), Reason>,
) -> Result<Progress> {
    crate::each_row(length, rows, |row, rows| {
        write(row, rows).map_err(|Reason(reason)| Error::input(reason))
    })
}

struct Scalar<T>(T);

impl<T: SimpleScalar> Function for Scalar<T> {
    fn call(&mut self, length: usize, values: &[Values<'_>], rows: &mut Rows) -> Result<Progress> {
        each_row(length, rows, |row, rows| {
            if let Some(arguments) = T::Arguments::read(values, row) {
                self.0.call(arguments)?.put(0, rows)?;
            }
            Ok(rows.finish_row(Span::at(row))?)
        })
    }
}

struct Table<T>(T);

impl<T: SimpleTable> Function for Table<T> {
    fn call(&mut self, length: usize, values: &[Values<'_>], rows: &mut Rows) -> Result<Progress> {
        each_row(length, rows, |row, rows| {
            let Some(arguments) = T::Arguments::read(values, row) else { return Ok(()) };
            for result in self.0.call(arguments)? {
                result.put(rows)?;
                rows.finish_row(Span::at(row))?;
            }
            Ok(())
        })
    }
}

pub trait ArgumentValue<'a>: Sized {
    const TYPE: DataType;

    fn read(values: &Values<'a>, row: usize) -> Option<Self>;
}

pub trait ResultValue {
    const TYPE: DataType;

    fn put(&self, column: usize, rows: &mut Rows) -> Result<(), Fault>;
}

macro_rules! values {
    ($($type:ident: $argument:ty, $read:ident, $result:ty, $put:ident($($access:tt)?);)*) => {$(
        impl<'a> ArgumentValue<'a> for $argument {
            const TYPE: DataType = DataType::$type;

            #[inline]
            fn read(values: &Values<'a>, row: usize) -> Option<Self> {
                values.$read(row)
            }
        }

        impl ResultValue for $result {
            const TYPE: DataType = DataType::$type;

            #[inline]
            fn put(&self, column: usize, rows: &mut Rows) -> Result<(), Fault> {
                rows.$put(column, $($access)? self)
            }
        }
    )*};
}

values! {
    Boolean: bool, boolean, bool, put_boolean(*);
    INTEGER: i64, integer, i64, put_integer(*);
    Float: f64, float, f64, put_float(*);
    Text: &'a str, text, String, put_text();
    Binary: &'a [u8], bytes, Vec<u8>, put_bytes();
}

impl<T: ResultValue> ResultValue for Option<T> {
    const TYPE: DataType = T::TYPE;

    #[inline]
    fn put(&self, column: usize, rows: &mut Rows) -> Result<(), Fault> {
        self.as_ref().map_or(Ok(()), |value| value.put(column, rows))
    }
}

pub trait ArgumentList<'a>: Sized {
    const TYPES: &'static [DataType];

    /// Gives `None` if any is NULL.
    fn read(values: &[Values<'a>], row: usize) -> Option<Self>;
}

pub trait ResultRow {
    const TYPES: &'static [DataType];

    fn put(&self, rows: &mut Rows) -> Result<(), Fault>;
}

macro_rules! tuples {
    ($($($type:ident $index:tt)*;)*) => {$(
        impl<'a, $($type: ArgumentValue<'a>),*> ArgumentList<'a> for ($($type,)*) {
            const TYPES: &'static [DataType] = &[$($type::TYPE),*];

            #[inline]
            fn read(_values: &[Values<'a>], _row: usize) -> Option<Self> {
                Some(($($type::read(&_values[$index], _row)?,)*))
            }
        }

        impl<$($type: ResultValue),*> ResultRow for ($($type,)*) {
            const TYPES: &'static [DataType] = &[$($type::TYPE),*];

            #[inline]
            fn put(&self, _rows: &mut Rows) -> Result<(), Fault> {
                $(self.$index.put($index, _rows)?;)*
                Ok(())
            }
        }
    )*};
}

tuples! {
    ;
    A 0;
    A 0 B 1;
    A 0 B 1 C 2;
    A 0 B 1 C 2 D 3;
    A 0 B 1 C 2 D 3 E 4;
    A 0 B 1 C 2 D 3 E 4 F 5;
    A 0 B 1 C 2 D 3 E 4 F 5 G 6;
    A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7;
}
