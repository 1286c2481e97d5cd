//! Columns as Iceberg's fields and back, and `PARTITION BY` as a partition spec.
//!
//! What Iceberg has no type for is a string. A mark at the end of the field's doc keeps the type, or a declared length.

use iceberg::spec::{
    ListType, MapType, NestedField, NestedFieldRef, PartitionSpec, PrimitiveType, Schema,
    StructType, Transform, Type, UnboundPartitionSpec,
};
use penstock_core::{
    Error, Length, LengthKind, PartitionTerm, Result, TableColumn, did_you_mean, quote_name,
};
use penstock_sdk::contract::{Properties, Property};
use penstock_sdk::{Column, DataType, Nesting, Wanted};

const AS_STRINGS: [DataType; 3] = [DataType::Json, DataType::Interval, DataType::TimeTz];
const INT: DataType = DataType::Integer { min: i32::MIN as i64, max: i32::MAX as i64 };

fn mark(data_type: DataType) -> String {
    format!("[penstock:{data_type}]")
}

/// The field of a new column. It and its members take the ids after `last_id`.
pub(crate) fn field(column: &TableColumn, last_id: &mut i32) -> Result<NestedField> {
    let TableColumn { name, type_name, .. } = column;
    let wanted = column.wanted().ok_or_else(|| {
        Error::invalid(format!("column \"{name}\" has the type {type_name}, which Iceberg lacks"))
    })?;
    let mut field = member(&wanted, last_id);
    if type_name.starts_with("MAP(")
        && !type_name.ends_with(']')
        && let Type::List(entries) = &*field.field_type
        && let Type::Struct(entry) = &*entries.element_field.field_type
        && let [key, value] = entry.fields()
    {
        *field.field_type = Type::Map(MapType::new(
            NestedField { required: true, ..(**key).clone() }.into(),
            value.clone(),
        ));
    }
    field.doc = match column.data_type {
        Some(data_type) if AS_STRINGS.contains(&data_type) => Some(mark(data_type)),
        _ => column.comment_with(column.length),
    };
    Ok(field)
}

fn member(wanted: &Wanted, last_id: &mut i32) -> NestedField {
    *last_id += 1;
    let id = *last_id;
    let field_type = match &wanted.nesting {
        Nesting::Flat => Type::Primitive(primitive(wanted)),
        Nesting::List(item) => Type::List(ListType::new(
            NestedField { name: "element".into(), ..member(item, last_id) }.into(),
        )),
        Nesting::Struct(members) => Type::Struct(StructType::new(
            members.iter().map(|each| member(each, last_id).into()).collect(),
        )),
    };
    NestedField::new(id, &wanted.column.name, field_type, wanted.column.not_null)
}

/// The type that holds every value of a flat column.
pub(crate) fn primitive(wanted: &Wanted) -> PrimitiveType {
    match wanted.column.data_type {
        DataType::Boolean => PrimitiveType::Boolean,
        DataType::Integer { min, max } if min >= i32::MIN.into() && max <= i32::MAX.into() => {
            PrimitiveType::Int
        }
        DataType::Integer { .. } => PrimitiveType::Long,
        DataType::WideInteger { .. } => PrimitiveType::Decimal { precision: 38, scale: 0 },
        DataType::Float if wanted.options.value("bits").is_some() => PrimitiveType::Float,
        DataType::Float => PrimitiveType::Double,
        DataType::Numeric { precision, scale } => {
            PrimitiveType::Decimal { precision: precision.into(), scale: scale.into() }
        }
        DataType::Text
        | DataType::Char
        | DataType::Json
        | DataType::Interval
        | DataType::TimeTz => PrimitiveType::String,
        DataType::PaddedBinary => wanted
            .column
            .width
            .map_or(PrimitiveType::Binary, |width| PrimitiveType::Fixed(width.into())),
        DataType::Binary => PrimitiveType::Binary,
        DataType::Date => PrimitiveType::Date,
        DataType::Time => PrimitiveType::Time,
        DataType::Timestamp => PrimitiveType::Timestamp,
        DataType::TimestampTz => PrimitiveType::Timestamptz,
        DataType::Uuid => PrimitiveType::Uuid,
    }
}

/// A field as a column, whose type has the embedded engine's name.
pub(crate) fn column(field: &NestedField) -> Result<TableColumn> {
    let (wanted, type_name) = describe(field)?;
    let doc = field.doc.as_deref().unwrap_or_default();
    let (comment, length) = TableColumn::split_comment(doc);
    let fixed =
        wanted.column.width.map(|bytes| Length { kind: LengthKind::Fixed, bytes: bytes.into() });
    let data_type = match wanted.column.data_type {
        _ if wanted.nesting != Nesting::Flat => None,
        DataType::PaddedBinary => Some(DataType::Binary),
        other => Some(other),
    };
    let marked = AS_STRINGS
        .into_iter()
        .find(|&it| data_type == Some(DataType::Text) && doc.ends_with(&mark(it)));
    Ok(TableColumn {
        not_null: field.required,
        data_type: marked.or(data_type),
        length: fixed.or(length),
        nesting: wanted.nesting,
        narrowing: wanted.options,
        comment: comment.to_owned(),
        ..TableColumn::new(&field.name, &marked.map_or(type_name, |it| it.to_string()))
    })
}

/// What a parser is asked for, and the embedded engine's name for that.
fn describe(field: &NestedField) -> Result<(Wanted, String)> {
    let unknown = || {
        Error::invalid(format!(
            "\"{}\" has the type {}, which format version 2 lacks",
            field.name, field.field_type
        ))
    };
    let members = |fields: &[NestedFieldRef]| {
        fields.iter().map(|each| describe(each)).collect::<Result<(Vec<_>, Vec<_>)>>()
    };
    let list = |mut item: Wanted| {
        item.column.name = "item".into();
        Wanted::nested(&field.name, Nesting::List(item.into()))
    };
    let (mut wanted, type_name) = match &*field.field_type {
        Type::Primitive(primitive) => flat(&field.name, primitive).ok_or_else(unknown)?,
        Type::List(of) => {
            describe(&of.element_field).map(|(item, name)| (list(item), format!("{name}[]")))?
        }
        Type::Map(of) => {
            let (entry, names) = members(&[of.key_field.clone(), of.value_field.clone()])?;
            (
                list(Wanted::nested("item", Nesting::Struct(entry))),
                format!("MAP({})", names.join(", ")),
            )
        }
        Type::Struct(of) => {
            let (inner, names) = members(of.fields())?;
            let named = of
                .fields()
                .iter()
                .zip(names)
                .map(|(member, name)| format!("{} {name}", quote_name(&member.name)));
            (
                Wanted::nested(&field.name, Nesting::Struct(inner)),
                format!("STRUCT({})", named.collect::<Vec<_>>().join(", ")),
            )
        }
        Type::Variant(_) => return Err(unknown()),
    };
    wanted.column.not_null = field.required;
    Ok((wanted, type_name))
}

fn flat(name: &str, primitive: &PrimitiveType) -> Option<(Wanted, String)> {
    let plain = |data_type, type_name: &str| {
        (Wanted::from(Column::new(name, data_type)), type_name.to_owned())
    };
    Some(match *primitive {
        PrimitiveType::Boolean => plain(DataType::Boolean, "BOOLEAN"),
        PrimitiveType::Int => plain(INT, "INTEGER"),
        PrimitiveType::Long => plain(DataType::INTEGER, "BIGINT"),
        PrimitiveType::Float => (
            Wanted {
                options: vec![Property::new("bits", 32)],
                ..Column::new(name, DataType::Float).into()
            },
            "FLOAT".into(),
        ),
        PrimitiveType::Double => plain(DataType::Float, "DOUBLE"),
        PrimitiveType::Decimal { precision, scale } => plain(
            DataType::named(&format!("NUMERIC({precision},{scale})"))?,
            &format!("DECIMAL({precision},{scale})"),
        ),
        PrimitiveType::Date => plain(DataType::Date, "DATE"),
        PrimitiveType::Time => plain(DataType::Time, "TIME"),
        PrimitiveType::Timestamp => plain(DataType::Timestamp, "TIMESTAMP"),
        PrimitiveType::Timestamptz => plain(DataType::TimestampTz, "TIMESTAMP WITH TIME ZONE"),
        PrimitiveType::String => plain(DataType::Text, "VARCHAR"),
        PrimitiveType::Uuid => plain(DataType::Uuid, "UUID"),
        PrimitiveType::Binary => plain(DataType::Binary, "BLOB"),
        PrimitiveType::Fixed(bytes) => (
            Column {
                width: Some(bytes.try_into().ok()?),
                ..Column::new(name, DataType::PaddedBinary)
            }
            .into(),
            "BLOB".into(),
        ),
        PrimitiveType::TimestampNs | PrimitiveType::TimestamptzNs => return None,
    })
}

pub(crate) fn partition_spec(
    schema: &Schema,
    terms: &[PartitionTerm],
) -> Result<UnboundPartitionSpec> {
    let mut builder = PartitionSpec::builder(schema.clone());
    for PartitionTerm { transform, number, column, at } in terms {
        let wrong = |cause: String| Error::invalid_at(*at, cause);
        let fields = schema.as_struct().fields();
        let source = fields
            .iter()
            .find(|field| field.name.eq_ignore_ascii_case(column))
            .ok_or_else(|| {
                let advice = did_you_mean(column, fields.iter().map(|field| &*field.name))
                    .map(|advice| format!("; {advice}"));
                wrong(format!("the table has no column \"{column}\"{}", advice.unwrap_or_default()))
            })?;
        let count = number.map(|number| i32::try_from(number).ok().filter(|count| *count > 0));
        let (transform, suffix) = match (transform.as_deref().map(|word| word.trim_end_matches('s')), count) {
            (None | Some("identity"), None) => (Transform::Identity, ""),
            (Some("year"), None) => (Transform::Year, "_year"),
            (Some("month"), None) => (Transform::Month, "_month"),
            (Some("day"), None) => (Transform::Day, "_day"),
            (Some("hour"), None) => (Transform::Hour, "_hour"),
            (Some("bucket"), Some(Some(count))) => (Transform::Bucket(count as u32), "_bucket"),
            (Some("truncate"), Some(Some(width))) => (Transform::Truncate(width as u32), "_trunc"),
            _ => return Err(wrong("a partition is a column, or year, month, day or hour of one, or bucket(N, column) or truncate(N, column)".into())),
        };
        // The name is also that of a field in Avro.
        let mut name = source.name.replace(|it: char| !it.is_ascii_alphanumeric(), "_") + suffix;
        if name.starts_with(|it: char| it.is_ascii_digit()) {
            name.insert(0, '_');
        }
        let added = builder.add_partition_field(&source.name, name, transform);
        builder = added.map_err(|cause| {
            wrong(format!("cannot partition by {transform} of \"{column}\": {}", cause.message()))
        })?;
    }
    Ok(builder.build().map_err(Error::invalid)?.into_unbound())
}
