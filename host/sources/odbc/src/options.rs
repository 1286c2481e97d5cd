//! The parameters of `ODBCLoader`.

use std::ops::RangeInclusive;

use penstock_sdk::contract::Argument;
use penstock_sdk::{Arguments, Error, Parameter, Result};

use crate::overlap::Floor;

/// The name that follows `SOURCE` in a `COPY` from ODBC.
pub const SOURCE: &str = "ODBCSource";
/// The name that follows `PARSER` in a `COPY` from ODBC, and takes the parameters.
pub const LOADER: &str = "ODBCLoader";

/// The arguments of `ODBCLoader`, checked.
#[derive(Clone, Default)]
pub struct Options {
    pub connect: String,
    pub query: String,
    pub pushes_predicates: bool,
    pub prunes_columns: bool,
    pub rewriter: Option<String>,
    pub incremental: Option<String>,
    /// The watermark: the greatest value of the `incremental` column that has been loaded.
    pub watermark: Option<String>,
    /// The value from which on rows may have come behind the watermark.
    pub(crate) floor: Option<Floor>,
    /// How many rows before the watermark are read again.
    pub(crate) overlap: usize,
    /// Whether the rows that are there now count as loaded.
    pub(crate) skips_present: bool,
    pub(crate) rowset: Option<usize>,
    pub(crate) oracle_quirk: Option<bool>,
    pub(crate) threads: usize,
    pub(crate) split: Option<Split>,
}

#[derive(Clone)]
pub(crate) struct Split {
    pub column: String,
    pub slices: usize,
    pub is_modulo: bool,
    /// Whether each slice may see the database at another moment.
    pub may_be_inconsistent: bool,
}

impl Options {
    /// The parameters of `ODBCLoader`.
    pub fn parameters() -> Vec<Parameter> {
        vec![
            Parameter::text("connect", "An ODBC connection string.").required(),
            Parameter::text("query", "A statement that gives rows.").required(),
            Parameter::integer("rowset", "The rows of one fetch."),
            Parameter::boolean("src_rfilter", "Whether to push predicates down.")
                .with_default(true),
            Parameter::boolean("src_cfilter", "Whether to prune columns.").with_default(true),
            Parameter::text("rewriter", "A call of the plugin that writes the remote SQL."),
            Parameter::boolean("oracle_quirk", "Whether to fetch integers as text."),
            Parameter::integer("thread_count", "The connections that read at once."),
            Parameter::text("split_column", "An integer column that divides the rows."),
            Parameter::text("split_method", "range or modulo."),
            Parameter::integer("slice_count", "The parts into which the rows are divided."),
            Parameter::boolean(
                "allow_inconsistent_slices",
                "Whether each slice may see the database at another moment.",
            ),
            Parameter::text("incremental", "A column that rises with each new row."),
            Parameter::text("incremental_after", "The value after which to start."),
            Parameter::integer(
                "incremental_overlap",
                "How many of the last rows are searched for late ones.",
            ),
        ]
    }

    /// Reads arguments that were checked against [`Self::parameters`].
    pub fn new(arguments: &[Argument]) -> Result<Self> {
        let count = |name: &str, range: RangeInclusive<i64>| match arguments.optional(name)? {
            Some(count) if !range.contains(&count) => Err(Error::parameter(format!(
                "{name} must be from {} to {}",
                range.start(),
                range.end()
            ))),
            count => Ok(count.map(|count: i64| count as usize)),
        };
        let is_given =
            |name: &str| arguments.iter().any(|it| it.name == name && it.value.is_some());
        let threads = count("thread_count", 1..=64)?.unwrap_or(1);
        let slices = count("slice_count", threads as i64..=100_000)?.unwrap_or(threads);
        for (is_wrong, message) in [
            (
                slices > 1 && !is_given("split_column"),
                "thread_count and slice_count need split_column",
            ),
            (
                is_given("split_method") && !is_given("split_column"),
                "split_method needs split_column",
            ),
            (
                is_given("incremental_after") && !is_given("incremental"),
                "incremental_after needs incremental",
            ),
            (
                is_given("incremental_overlap") && !is_given("incremental"),
                "incremental_overlap needs incremental",
            ),
            (
                is_given("allow_inconsistent_slices") && !is_given("split_column"),
                "allow_inconsistent_slices needs split_column",
            ),
        ] {
            if is_wrong {
                return Err(Error::parameter(message));
            }
        }
        let method: Option<String> = arguments.optional("split_method")?;
        let is_modulo = match method.map(|method| method.to_lowercase()).as_deref() {
            None | Some("range") => false,
            Some("modulo") => true,
            Some(_) => return Err(Error::parameter("split_method must be 'range' or 'modulo'")),
        };
        let (connect, query): (String, String) =
            (arguments.required("connect")?, arguments.required("query")?);
        if connect.len() > 8192 || connect.contains('\0') || query.contains('\0') {
            return Err(Error::parameter(
                "connect may have 8192 bytes at most, and neither it nor query the character NUL",
            ));
        }
        let may_be_inconsistent = arguments.optional("allow_inconsistent_slices")?.unwrap_or(false);
        Ok(Self {
            floor: None,
            skips_present: false,
            overlap: count("incremental_overlap", 1..=1_000_000)?.unwrap_or(10_000),
            connect,
            query,
            pushes_predicates: arguments.required("src_rfilter")?,
            prunes_columns: arguments.required("src_cfilter")?,
            rewriter: arguments.optional("rewriter")?,
            incremental: arguments.optional("incremental")?,
            watermark: arguments.optional("incremental_after")?,
            rowset: count("rowset", 1..=10_000)?,
            oracle_quirk: arguments.optional("oracle_quirk")?,
            threads,
            split: arguments.optional("split_column")?.map(|column| Split {
                column,
                slices,
                is_modulo,
                may_be_inconsistent,
            }),
        })
    }
}
