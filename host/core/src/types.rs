//! Vertica's types, as a statement names them.

/// One of Vertica's types, which each database has a name for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TypeName {
    Integer,
    Float,
    Numeric {
        precision: u64,
        scale: u64,
    },
    Text,
    Binary,
    Time,
    TimeTz,
    Timestamp,
    TimestampTz,
    Interval,
    /// The `ARRAY[` before the type of the elements.
    ArrayStart,
    /// The `]` after it.
    ArrayEnd,
}

/// The width that a text or binary type declares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Length {
    pub kind: LengthKind,
    pub bytes: u64,
}

/// Whether a shorter value is padded to its type's width.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LengthKind {
    /// `VARCHAR` and `VARBINARY`.
    Varying,
    /// `CHAR` and `BINARY`.
    Fixed,
}
