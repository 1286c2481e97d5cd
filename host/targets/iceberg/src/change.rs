//! What a transaction records of a table. The ledger holds each as JSON, which later releases must read.

use std::sync::Arc;

use iceberg::spec::{NestedField, PrimitiveType, Schema, TableMetadata, Type};
use penstock_core::Result;
use serde::{Deserialize, Serialize};

use crate::errors::of_metadata;

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Change {
    /// The table is made with this metadata.
    Create(Box<TableMetadata>),
    Alter(Alterations),
    Truncate,
    Append {
        spec_id: i32,
        files: Vec<WrittenFile>,
    },
}

/// Changes to a schema that go by the ids of fields, so that they hold whatever another engine does meanwhile.
#[derive(Default, Deserialize, Serialize)]
pub(crate) struct Alterations {
    pub added: Vec<NestedField>,
    pub widened: Vec<(i32, PrimitiveType)>,
}

/// A data file. Values are the hexadecimal digits of Iceberg's binary form for a single value.
#[derive(Deserialize, Serialize)]
pub(crate) struct WrittenFile {
    pub location: String,
    pub bytes: u64,
    pub rows: u64,
    pub partition: Vec<Option<String>>,
    /// Where its row groups start.
    pub offsets: Vec<i64>,
    pub columns: Vec<ColumnStatistics>,
}

#[derive(Default, Deserialize, Serialize)]
pub(crate) struct ColumnStatistics {
    pub id: i32,
    pub bytes: u64,
    pub nulls: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub nans: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bounds: Option<[String; 2]>,
}

impl Change {
    /// Its word in the ledger's column `kind`.
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Create(_) => "create",
            Self::Alter(_) => "alter",
            Self::Truncate => "truncate",
            Self::Append { .. } => "append",
        }
    }

    pub(crate) fn files(&self) -> &[WrittenFile] {
        if let Self::Append { files, .. } = self { files } else { &[] }
    }
}

impl Alterations {
    /// The schema with whichever of them it lacks. A field whose name another has taken gets its id after its name.
    pub(crate) fn apply(&self, schema: &Schema) -> Result<Schema> {
        let mut fields = schema.as_struct().fields().to_vec();
        for new in self.added.iter().filter(|new| schema.field_by_id(new.id).is_none()) {
            let is_taken = schema.field_by_name_case_insensitive(&new.name).is_some();
            let name = if is_taken { format!("{}_{}", new.name, new.id) } else { new.name.clone() };
            fields.push(NestedField { name, ..new.clone() }.into());
        }
        for (id, wider) in &self.widened {
            let field = fields
                .iter_mut()
                .find(|field| field.id == *id && is_promotion(&field.field_type, wider));
            if let Some(field) = field {
                *Arc::make_mut(field).field_type = Type::Primitive(wider.clone());
            }
        }
        let builder = Schema::builder().with_schema_id(schema.schema_id()).with_fields(fields);
        builder
            .with_identifier_field_ids(schema.identifier_field_ids())
            .build()
            .map_err(of_metadata)
    }
}

/// Whether readers take the values in older files for those of the wider type.
pub(crate) fn is_promotion(old: &Type, wider: &PrimitiveType) -> bool {
    use PrimitiveType::{Decimal, Double, Float, Int, Long};
    match (old.as_primitive_type(), wider) {
        (Some(Int), Long) | (Some(Float), Double) => true,
        (Some(Decimal { precision, scale }), Decimal { precision: more, scale: same }) => {
            more > precision && same == scale
        }
        _ => false,
    }
}
