//! A column that a parser is asked for, with its options and its inner types.

use crate::contract::{Field, Properties, Property};
use crate::convert::Allowed;
use crate::{Column, DataType, Error, Result};

/// The deepest that lists and structs may lie in each other.
const MAX_NESTING: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wanted {
    /// A list or a struct has the type [`DataType::Json`] here, since it is filled from JSON text.
    pub column: Column,
    /// Properties of the WIT's `field`, such as `format`.
    pub options: Vec<Property>,
    pub nesting: Nesting,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Nesting {
    Flat,
    List(Box<Wanted>),
    Struct(Vec<Wanted>),
}

impl From<Column> for Wanted {
    fn from(column: Column) -> Self {
        Self { column, options: Vec::new(), nesting: Nesting::Flat }
    }
}

impl Wanted {
    pub fn nested(name: &str, nesting: Nesting) -> Self {
        Self { nesting, ..Column::new(name, DataType::Json).into() }
    }

    pub fn with(mut self, option: &str, value: impl ToString) -> Self {
        self.options.push(Property::new(option, value));
        self
    }

    /// The changes that may be made to its values, or `None` where no statement could ask for any.
    pub fn allowed(&self) -> Option<Allowed> {
        self.options.value("allow").map(|words| words.parse().unwrap_or_default())
    }

    /// Whether it holds fewer values than its type and width do, as a `TIMESTAMP(3)` does.
    pub fn is_narrow(&self) -> bool {
        ["precision", "bits", "characters"].iter().any(|name| self.options.value(name).is_some())
    }

    /// Whether it takes a value that the input gives as a number. A date does so only by its `FORMAT`.
    pub fn takes_numbers(&self) -> bool {
        !self.column.data_type.is_temporal() || self.options.value("format").is_some()
    }

    /// The name of the key or field that fills it.
    pub fn field_name(&self) -> &str {
        self.options.value("field").unwrap_or(&self.column.name)
    }

    /// `raw`, `record` or `deleted`, if it says something of a whole record and takes none of its values.
    pub fn role(&self) -> Option<&str> {
        self.options.value("role")
    }

    pub fn children(&self) -> &[Self] {
        match &self.nesting {
            Nesting::Flat => &[],
            Nesting::List(item) => std::slice::from_ref(item),
            Nesting::Struct(members) => members,
        }
    }

    /// Arrow's format string.
    pub fn format(&self) -> String {
        match self.nesting {
            Nesting::Flat => self.column.data_type.format(),
            Nesting::List(_) => "+l".into(),
            Nesting::Struct(_) => "+s".into(),
        }
    }

    /// The columns first, and then what lies inside them.
    pub fn to_fields(columns: &[Self]) -> Vec<Field> {
        let (mut nodes, mut fields): (Vec<&Self>, _) = (columns.iter().collect(), Vec::new());
        while let Some(&node) = nodes.get(fields.len()) {
            let (mut field, first) = (node.column.to_field(), nodes.len() as u32);
            nodes.extend(node.children());
            field.properties.extend_from_slice(&node.options);
            let children = (first..nodes.len() as u32).collect();
            fields.push(Field { format: node.format(), children, ..field });
        }
        fields
    }

    pub fn from_fields(fields: &[Field]) -> Result<Vec<Self>> {
        let first_child = fields.iter().flat_map(|field| &field.children).min();
        let columns = first_child.map_or(fields.len(), |&first| fields.len().min(first as usize));
        fields[..columns].iter().map(|field| Self::from_field(field, fields, 0)).collect()
    }

    fn from_field(field: &Field, fields: &[Field], depth: usize) -> Result<Self> {
        let too_deep = || {
            Error::parameter(format!("\"{}\" is nested more than {MAX_NESTING} deep", field.name))
        };
        let child = |&index: &u32| {
            let child = fields.get(index as usize).filter(|_| depth < MAX_NESTING);
            Self::from_field(child.ok_or_else(too_deep)?, fields, depth + 1)
        };
        let mut children = field.children.iter().map(child).collect::<Result<Vec<_>>>()?;
        let mut wanted = match (&*field.format, children.len()) {
            ("+l", 1) => Self::nested(&field.name, Nesting::List(children.remove(0).into())),
            ("+s", 1..) => Self::nested(&field.name, Nesting::Struct(children)),
            _ => Column::from_field(field)?.into(),
        };
        wanted.column.not_null = field.properties.is_set("not-null");
        let own = wanted.column.to_field().properties;
        wanted.options.extend(field.properties.iter().filter(|each| !own.contains(each)).cloned());
        Ok(wanted)
    }
}
