//! The columns of a case, written as in `CREATE TABLE`.

use penstock_core::{LengthKind, TypeName};
use penstock_sdk::{Column, DataType, Nesting, Wanted};
use penstock_syntax::Outline;

use crate::{Result, failed};

const MAX_DEPTH: usize = 64;

pub(crate) fn parse(list: &str) -> Result<Vec<Wanted>> {
    members(list, 0)
}

fn members(list: &str, depth: usize) -> Result<Vec<Wanted>> {
    let defined = penstock_syntax::column_list(list)
        .map_err(|error| failed(format!("in the columns: {error}")))?;
    defined.into_iter().map(|(name, definition)| wanted(name, &list[definition], depth)).collect()
}

fn wanted(name: String, definition: &str, depth: usize) -> Result<Wanted> {
    let upper = definition.to_ascii_uppercase();
    let type_name = upper.trim_end_matches("NOT NULL").trim_end();
    // What stands between a word's bracket and the end, in its own case.
    let inside = |word: &str, [open, close]: [char; 2]| {
        let inner =
            type_name.strip_prefix(word)?.trim_start().strip_prefix(open)?.strip_suffix(close)?;
        Some(definition[type_name.len() - 1 - inner.len()..type_name.len() - 1].trim())
    };
    let item = type_name
        .strip_suffix("[]")
        .map(|item| &definition[..item.len()])
        .or_else(|| inside("ARRAY", ['[', ']']));
    let mut wanted =
        match (item, inside("ROW", ['(', ')']).or_else(|| inside("STRUCT", ['(', ')']))) {
            _ if depth > MAX_DEPTH => {
                return Err(failed(format!("column {name} is nested more than {MAX_DEPTH} deep")));
            }
            (Some(item), _) => {
                Wanted::nested(&name, Nesting::List(wanted(name.clone(), item, depth + 1)?.into()))
            }
            (_, Some(list)) => Wanted::nested(&name, Nesting::Struct(members(list, depth + 1)?)),
            _ => flat(name, type_name)?.into(),
        };
    wanted.column.not_null = upper.ends_with("NOT NULL");
    Ok(wanted)
}

fn flat(name: String, type_name: &str) -> Result<Column> {
    let (outline, length) = Outline::of_type(type_name);
    let is_fixed = length.is_some_and(|length| length.kind == LengthKind::Fixed);
    let exact = |digits: &str| {
        let (precision, scale) = digits.split_once(',').unwrap_or((digits, "0"));
        Some((precision.trim().parse().ok()?, scale.trim().parse().ok()?))
    };
    let digits = ["NUMERIC(", "DECIMAL("]
        .iter()
        .find_map(|start| exact(type_name.strip_prefix(start)?.strip_suffix(')')?));
    let named = match outline.types[..] {
        [(_, only)] => Some(only),
        _ => digits.map(|(precision, scale)| TypeName::Numeric { precision, scale }),
    };
    let data_type = match (named, type_name) {
        (Some(TypeName::Integer), _) | (_, "BIGINT") => DataType::INTEGER,
        (Some(TypeName::Float), _) | (_, "DOUBLE") => DataType::Float,
        (Some(TypeName::Numeric { precision: precision @ 1..=38, scale }), _)
            if scale <= precision =>
        {
            DataType::Numeric { precision: precision as u8, scale: scale as u8 }
        }
        (Some(TypeName::Text), _) if is_fixed => DataType::Char,
        (Some(TypeName::Text), _) | (_, "TEXT") => DataType::Text,
        (Some(TypeName::Binary), _) if is_fixed => DataType::PaddedBinary,
        (Some(TypeName::Binary), _) | (_, "BLOB") => DataType::Binary,
        _ => {
            use DataType::{
                Boolean, Date, Interval, Json, Time, TimeTz, Timestamp, TimestampTz, Uuid,
            };
            let mut plain =
                [Boolean, Date, Interval, Json, Time, TimeTz, Timestamp, TimestampTz, Uuid]
                    .into_iter();
            let unknown = || {
                failed(format!("column {name} has the type {type_name}, which no parser writes"))
            };
            plain.find(|each| each.to_string() == type_name).ok_or_else(unknown)?
        }
    };
    let width = length.and_then(|length| length.bytes.try_into().ok());
    Ok(Column { name, data_type, width, not_null: false })
}
