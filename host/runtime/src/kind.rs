//! The kinds of plugin.

use std::fmt;

/// What a plugin does, and so which interface of the contract it exports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Filter,
    Parser,
    Scalar,
    Table,
    Rewriter,
}

impl Kind {
    /// The kind that a description calls `name`, if this host knows it.
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "filter" => Self::Filter,
            "parser" => Self::Parser,
            "scalar" => Self::Scalar,
            "table" => Self::Table,
            "rewriter" => Self::Rewriter,
            _ => return None,
        })
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Filter => "filter",
            Self::Parser => "parser",
            Self::Scalar => "scalar function",
            Self::Table => "transform function",
            Self::Rewriter => "rewriter",
        })
    }
}
