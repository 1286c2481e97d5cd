//! DuckDB's filters as the nodes of the rewriter's WIT.

use duckdb_neo::Result;
use duckdb_neo::cast::CastMode;
use duckdb_neo::expression::{Expression, ExpressionType as Type};
use duckdb_neo::logical_type::{LogicalType, LogicalTypeID as Id};
use duckdb_neo::table_function::PushdownData;
use duckdb_neo::types::DecimalSignature;
use penstock_sdk::DataType;
use penstock_sdk::contract::Node;

/// What lies deeper is an unknown node.
const MAX_DEPTH: usize = 64;

pub(crate) fn add_all(data: &PushdownData<'_>, nodes: &mut Vec<Node>) -> Result<()> {
    (0..data.filter_count()?).try_for_each(|index| add(&data.filter(index)?, data, nodes, 0))
}

fn add(
    expression: &Expression<'_>,
    data: &PushdownData<'_>,
    nodes: &mut Vec<Node>,
    depth: usize,
) -> Result<()> {
    let (kind, data_type) = (expression.expression_type()?, data_type(&expression.return_type()?)?);
    let (operator, value) = match kind {
        _ if depth > MAX_DEPTH => ("unknown", None),
        Type::BoundColumnRef => match data.get_column_index(expression.reference_index()?) {
            Ok(index) => ("column", Some(index.to_string())),
            Err(_) => ("unknown", None),
        },
        Type::ValueConstant => match (expression.get_constant_value()?, data_type) {
            (value, _) if value.is_null()? => ("literal", None),
            (value, Some(DataType::Text)) => ("literal", value.get::<String>()?),
            (value, Some(_)) => ("literal", Some(value.to_string())),
            (_, None) => ("unknown", None),
        },
        Type::OperatorCast if matches!(expression.cast_mode()?, CastMode::Normal) => ("cast", None),
        Type::BoundFunction => ("call", Some(expression.function_name()?)),
        Type::OperatorNot => ("not", None),
        Type::OperatorIsNull | Type::OperatorIsNotNull => ("is-null", None),
        Type::CompareIn | Type::CompareNotIn => ("in", None),
        Type::CompareBetween => ("between", None),
        Type::CompareEqual => ("=", None),
        Type::CompareNotEqual => ("<>", None),
        Type::CompareLessThan => ("<", None),
        Type::CompareLessThanOrEqualTo => ("<=", None),
        Type::CompareGreaterThan => (">", None),
        Type::CompareGreaterThanOrEqualTo => (">=", None),
        Type::ConjunctionAnd => ("and", None),
        Type::ConjunctionOr => ("or", None),
        _ => ("unknown", None),
    };
    let node = |operator: &str, value: Option<String>, children: Vec<u32>| Node {
        operator: operator.into(),
        value,
        format: data_type.map(DataType::format).unwrap_or_default(),
        children,
        properties: Vec::new(),
    };
    let (operator, value) = match value.as_deref() {
        Some("~~") if operator == "call" => ("like", None),
        _ => (operator, value),
    };
    if matches!(kind, Type::OperatorIsNotNull | Type::CompareNotIn) {
        nodes.push(node("not", None, vec![nodes.len() as u32 + 1]));
    }
    let place = nodes.len();
    nodes.push(node(operator, value, Vec::new()));
    if operator != "unknown" {
        for child in expression.children()? {
            let index = nodes.len() as u32;
            nodes[place].children.push(index);
            add(&child, data, nodes, depth + 1)?;
        }
    }
    Ok(())
}

fn data_type(logical_type: &LogicalType) -> Result<Option<DataType>> {
    Ok(Some(match logical_type.id()? {
        Id::Boolean => DataType::Boolean,
        Id::TinyInt | Id::SmallInt | Id::Integer | Id::BigInt => DataType::INTEGER,
        Id::UTinyInt | Id::USmallInt | Id::UInteger => DataType::INTEGER,
        Id::UBigInt | Id::HugeInt | Id::UHugeInt => DataType::Numeric { precision: 38, scale: 0 },
        Id::Decimal => {
            let DecimalSignature { width, scale } =
                DecimalSignature::from_logical_type(logical_type)?;
            DataType::Numeric { precision: width, scale }
        }
        Id::Double => DataType::Float,
        Id::Varchar => DataType::Text,
        Id::Date => DataType::Date,
        Id::Timestamp => DataType::Timestamp,
        Id::TimestampTz => DataType::TimestampTz,
        _ => return Ok(None),
    }))
}
