//! What a load is to do. `COPY`, `penstock load` and a scheduler's microbatch each make a [`LoadSpec`].
//!
//! Parts of a spec carry their place in the statement that gave them, so that an error can point there.
//! A spec that no statement gave has zeros.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::names::{Name, Span};
use crate::resume::Resume;

/// A string or a name, and the byte of the statement at which it stands.
pub type Placed = (String, usize);

/// The source, the stages, the columns, the target and the policies of a load.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct LoadSpec {
    pub table: Name,
    /// With none, the parser fills every column.
    pub columns: Vec<ColumnSpec>,
    /// The columns of `COLUMN OPTION`.
    pub column_options: Vec<ColumnSpec>,
    pub source: SourceSpec,
    /// Whether the input is said to be on the client's machine.
    pub is_local: bool,
    /// The columns whose values are in the names of folders.
    pub partition_columns: Vec<Placed>,
    pub filters: Vec<Call>,
    pub parser: Option<Call>,
    /// `PARQUET` or `ORC`, with its parameters.
    pub columnar: Option<Call>,
    /// `DELIMITER`, `FIXEDWIDTH` and their like, under the names of their parser's parameters.
    pub format: Vec<NamedValue>,
    pub encoding: Option<Placed>,
    pub date_order: Option<Placed>,
    /// The first of the hundred years that two digits stand for.
    pub century: Option<Placed>,
    pub decimal_mark: Option<Placed>,
    /// The pattern for the members of archives, and the sheet of workbooks.
    pub members: Option<Placed>,
    pub sheet: Option<Placed>,
    /// The condition of `WHERE`.
    pub condition: Option<Placed>,
    /// The columns of `UPSERT KEY`.
    pub keys: Vec<Placed>,
    /// What `ON NEW FIELD` says, and where.
    pub new_fields: Option<(NewFieldRule, usize)>,
    /// The words of `ALLOW`: any of `CUT`, `ROUND` and `NULL`.
    pub allow: Vec<Placed>,
    pub rejects: RejectSpec,
    /// Where `ERROR TOLERANCE` stands.
    pub error_tolerance: Option<usize>,
    /// What the history of loads calls this one.
    pub stream_name: Option<Placed>,
    /// With none it loads all that it names, as a `COPY` does.
    pub resume: Option<Resume>,
    pub replay: ReplaySpec,
}

impl LoadSpec {
    /// Whether its list of columns has `*`.
    pub fn has_rest(&self) -> bool {
        self.columns.iter().any(|column| column.fill == Fill::Rest)
    }

    /// What `FLATTEN` says.
    pub fn new_field_depth(&self) -> Option<usize> {
        if let Some((NewFieldRule::Add(depth), _)) = self.new_fields { depth } else { None }
    }

    /// Whether it fills every column that its list does not name, and so would fill a new one.
    pub fn fills_all(&self) -> bool {
        self.columns.is_empty() || self.has_rest()
    }
}

/// What a load is told to do with a field that has no column.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub enum NewFieldRule {
    /// With how many levels of objects get a column for each member, if not all.
    Add(Option<usize>),
    Reject,
    Ignore,
}

/// How rejects are loaded again.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct ReplaySpec {
    /// Whether the rejects of an upsert may replace rows that have come since, or bring deleted ones back.
    pub overwrites: bool,
    /// Set if the spec is all of a pipeline's, which its `stream_name` names. It then takes only that pipeline's
    /// rejects. Any other spec is completed by the settings of the load that had each reject.
    pub is_of_pipeline: bool,
    /// Whether it leaves those rejects whose settings are not known.
    pub needs_settings: bool,
}

/// What a load reads.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub enum SourceSpec {
    /// A connector by its name, as in `SOURCE KafkaSource(…)`.
    Call(Call),
    Files(Vec<PathSpec>),
    /// What the client sends, with the word for its compression if that is given.
    Stdin(Option<String>),
    /// A table of rejects, whose records are read again.
    Rejects(Name),
}

impl SourceSpec {
    /// Whether the source is paths or `STDIN`.
    pub fn is_file(&self) -> bool {
        matches!(self, Self::Files(_) | Self::Stdin(_))
    }
}

impl Default for SourceSpec {
    fn default() -> Self {
        Self::Stdin(None)
    }
}

/// A path, a pattern or a URL to read.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct PathSpec {
    pub text: String,
    pub at: usize,
    /// The word for its compression, such as `GZIP`.
    pub compression: Option<String>,
    /// Whether several threads may read one file, if an `ON` says.
    pub spreads: Option<bool>,
}

/// One entry of a load's column list.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct ColumnSpec {
    pub name: String,
    pub at: usize,
    pub fill: Fill,
    pub options: Vec<NamedValue>,
}

impl ColumnSpec {
    /// The entry `*`.
    pub fn rest(at: usize) -> Self {
        Self { name: "*".into(), at, fill: Fill::Rest, options: Vec::new() }
    }
}

/// Where a listed column gets its value.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub enum Fill {
    /// The parser fills the column.
    #[default]
    Parsed,
    /// The parser fills a field of this type, for expressions to use.
    Filler(Placed),
    /// The database computes this expression.
    Expression(Placed),
    /// The entry is `*`, which stands for all the columns that the list does not name.
    Rest,
}

/// Where the rejects of a load go, and how many it may have.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct RejectSpec {
    /// With none they go to the default table, and a load that rejects every record fails.
    pub destination: Option<RejectDestination>,
    /// The file that gets the place and the reason of each.
    pub exceptions: Option<Placed>,
    /// The number of the reject at which the load fails.
    pub max: Option<u64>,
    pub abort_on_error: bool,
}

/// What `REJECTED DATA` names.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub enum RejectDestination {
    /// `<table>_rejected`, which is made at the first reject.
    DefaultTable,
    Table(Name),
    File(Placed),
}

/// A call with named, constant arguments, as in `FILTER f(a=1, b='x')`.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Call {
    pub name: Name,
    pub arguments: Vec<NamedValue>,
}

impl Call {
    /// A call that no statement has.
    pub fn new(name: &str, arguments: Vec<NamedValue>) -> Self {
        Self { name: Name::of(&[name]), arguments }
    }

    /// The argument with this name, in any case.
    pub fn argument(&self, name: &str) -> Option<&NamedValue> {
        self.arguments.iter().find(|given| given.name.eq_ignore_ascii_case(name))
    }

    /// Whether the function has this name, in any case.
    pub fn is_named(&self, name: &str) -> bool {
        self.name.last().eq_ignore_ascii_case(name)
    }
}

/// A parameter with the value that it is given.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct NamedValue {
    pub name: String,
    /// A string's bytes, or any other literal as text. `None` is NULL.
    pub value: Option<Vec<u8>>,
    /// Set if the value is only the name of what holds the real one.
    pub reference: Option<Reference>,
    pub span: Span,
}

impl NamedValue {
    /// A literal that no statement has.
    pub fn new(name: &str, value: impl Into<Vec<u8>>) -> Self {
        Self { name: name.to_owned(), value: Some(value.into()), reference: None, span: 0..0 }
    }

    /// The value as text, which is empty for NULL and for a reference.
    pub fn literal(&self) -> Cow<'_, str> {
        let value = self.value.as_deref().filter(|_| self.reference.is_none());
        String::from_utf8_lossy(value.unwrap_or_default())
    }
}

/// What holds a value that a statement only names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
pub enum Reference {
    Env,
    File,
    /// A row of the catalog's secrets.
    Secret,
    /// The name of a table, which the load thus grants to its plugins.
    Table,
}

impl Reference {
    /// Every kind of reference.
    pub const ALL: [Self; 4] = [Self::Env, Self::File, Self::Secret, Self::Table];

    /// The function that stands for it in SQL, in lower case.
    pub fn word(self) -> &'static str {
        match self {
            Self::Env => "env",
            Self::File => "file",
            Self::Secret => "secret",
            Self::Table => "table",
        }
    }
}

/// The values that `ALTER SESSION` has set, by the names that their users know them by.
pub type SessionParameters = BTreeMap<&'static str, String>;
