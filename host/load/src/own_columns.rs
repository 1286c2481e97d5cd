//! Which of a table's columns Penstock has made, and so may change. It is kept among the table's checkpoints.

use std::collections::BTreeMap;

use penstock_catalog::checkpoints::OWN_COLUMNS;
use penstock_core::{Checkpoint, Dialect, Position, Result, Table, TableColumn};
use penstock_sdk::DataType;
use penstock_session::Session;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// What Penstock has made of one table.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct OwnColumns {
    /// Whether Penstock has made the table itself, which then grows unasked.
    pub is_own_table: bool,
    /// How many levels of objects get a column for each member, if not all.
    pub depth: Option<usize>,
    pub columns: BTreeMap<String, OwnColumn>,
    /// That of its checkpoint, when it was read.
    #[serde(skip)]
    version: i64,
}

/// A column that Penstock has made.
#[derive(Clone, Deserialize, Serialize)]
pub struct OwnColumn {
    pub origin: Origin,
    /// The type that Penstock gave it. Once a user has changed that, the column is the user's.
    pub type_name: String,
    /// The field that fills it, unless that has its name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
    /// Its value for a change event from before the source had the column.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub absent: Option<String>,
}

/// Where a column's type comes from.
#[derive(Clone, PartialEq, Eq, Deserialize, Serialize)]
pub enum Origin {
    Values,
    Schema,
    /// The user has given it, so it never changes.
    User,
    /// It is text, and holds the values that do not fit the column with this name.
    Beside(String),
    /// It is JSON, and holds the fields for which the table has no room.
    Overflow,
}

impl OwnColumn {
    /// The column `name`, which `field` fills.
    pub fn new(name: &str, field: &str, data_type: DataType, origin: Origin) -> Self {
        let field = (!name.eq_ignore_ascii_case(field)).then(|| field.to_owned());
        Self { origin, type_name: data_type.to_string(), field, absent: None }
    }
}

impl OwnColumns {
    /// Those of a table that is about to be made.
    pub fn of_new_table(depth: Option<usize>) -> Self {
        Self { is_own_table: true, depth, ..Self::default() }
    }

    /// A table that has no checkpoints has none.
    pub fn read(session: &Session, table: &Table) -> Result<Self> {
        let stored = session
            .checkpoints(table)?
            .map(|checkpoints| checkpoints.all(OWN_COLUMNS))
            .transpose()?;
        let Some(Checkpoint { position, version, .. }) = stored.and_then(|mut all| all.pop())
        else {
            return Ok(Self::default());
        };
        let mut own = Self { version, ..position.state()?.unwrap_or_default() };
        own.columns.retain(|name, _| table.columns.iter().any(|column| column.name == *name));
        Ok(own)
    }

    /// Stores them in the open transaction. It fails with a conflict if another has done so since they were read.
    pub fn store(&self, session: &Session, table: &Table) -> Result<()> {
        let Some(checkpoints) = session.checkpoints(table)? else { return Ok(()) };
        let moved = Checkpoint {
            position: Position::at(0, None, self),
            version: self.version,
            ..Checkpoint::new(OWN_COLUMNS.into())
        };
        checkpoints.advance(session.transaction()?, vec![moved])
    }

    /// Where a column's type comes from, if it is still the one that Penstock gave it.
    pub(crate) fn origin(&self, column: &TableColumn) -> Option<&Origin> {
        let own = self.columns.get(&column.name)?;
        let is_as_made = column.length.is_none()
            && column.narrowing.is_empty()
            && DataType::named(&own.type_name) == column.data_type;
        is_as_made.then_some(&own.origin)
    }

    /// Whether the load fills a column itself, and no field does.
    pub(crate) fn is_filled_by_load(&self, column: &TableColumn) -> bool {
        matches!(self.origin(column), Some(Origin::Beside(_) | Origin::Overflow))
    }

    /// The name of the column with this origin.
    pub(crate) fn find<'a>(&self, table: &'a Table, origin: &Origin) -> Option<&'a str> {
        table
            .columns
            .iter()
            .find(|column| self.origin(column) == Some(origin))
            .map(|column| &*column.name)
    }
}

/// A name that the database takes for a column. One that is too long ends with a digest of the whole.
pub fn fitting_name(name: &str, dialect: &dyn Dialect) -> String {
    let name = name.replace(char::is_control, "_");
    match dialect.max_name_bytes().filter(|&most| name.len() > most) {
        Some(most) => {
            let digest = hex::encode(&Sha256::digest(&name)[..4]);
            format!("{}_{digest}", &name[..name.floor_char_boundary(most - digest.len() - 1)])
        }
        None if name.is_empty() || dialect.is_system_column(&name) => name + "_",
        None => name,
    }
}
