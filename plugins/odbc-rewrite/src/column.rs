//! A column of the table beside the remote one that fills it, and the tests that can be made there.

use penstock_sdk::contract::{Field, Properties};
use penstock_sdk::{Column, DataType};

use crate::text::{Pattern, Text};
use crate::{Dialect, literal};

/// Oracle takes no longer list.
const MAX_LIST: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Comparison {
    Equal,
    Unequal,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    pub(crate) fn named(name: &str) -> Option<Self> {
        use Comparison::*;
        let all = [Equal, Unequal, Less, LessOrEqual, Greater, GreaterOrEqual];
        all.into_iter().find(|how| how.sql() == name)
    }

    pub(crate) fn sql(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::Unequal => "<>",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
        }
    }

    pub(crate) fn opposite(self) -> Self {
        match self {
            Self::Equal => Self::Unequal,
            Self::Unequal => Self::Equal,
            Self::Less => Self::GreaterOrEqual,
            Self::LessOrEqual => Self::Greater,
            Self::Greater => Self::LessOrEqual,
            Self::GreaterOrEqual => Self::Less,
        }
    }

    /// With its two sides swapped.
    pub(crate) fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            same => same,
        }
    }
}

/// How a remote value and the loaded one are related, unless the loaded one is NULL.
enum Class {
    Exact,
    /// Rounded to so many places.
    Rounded(u8),
    Float,
    /// SQLite reads a constant to within a few bits only. The value is rounded to this step.
    Near(f64),
    Boolean,
    /// The word before its constants.
    Moment(&'static str),
    Text(Text),
    Unknown,
}

pub(crate) struct Pair {
    dialect: Dialect,
    name: String,
    class: Class,
    /// True of the rows of which the class does not hold. In SQLite any column holds any type.
    doubt: Option<String>,
    /// True of the other rows that may be loaded as NULL. It is empty if there are none.
    unfit: Option<String>,
}

impl Pair {
    pub(crate) fn new(
        dialect: Dialect,
        is_utf8: bool,
        name: &str,
        local: &Field,
        remote: &Field,
    ) -> Self {
        let mut pair =
            Self { dialect, name: name.into(), class: Class::Unknown, doubt: None, unfit: None };
        let has_options = ["format", "decimal-mark", "precision", "bits", "characters"]
            .iter()
            .any(|option| local.properties.value(option).is_some());
        if let (Ok(column), Ok(other), false) =
            (Column::from_field(local), Column::from_field(remote), has_options)
        {
            let remote_type = remote.properties.value("type").unwrap_or_default();
            let text = Text::new(dialect, is_utf8, name, &column, &other, remote_type);
            match dialect {
                Dialect::Sqlite => pair.classify_loose(column.data_type, text),
                _ => pair.classify(column.data_type, other.data_type, remote, text),
            }
        }
        pair
    }

    fn classify(&mut self, local: DataType, remote: DataType, field: &Field, text: Option<Text>) {
        use DataType::*;
        let (name, is_postgres) = (&self.name, self.dialect == Dialect::PostgreSql);
        let remote_type = field.properties.value("type").unwrap_or_default();
        let is_unsized = field.properties.is_set("number");
        let remote_scale = exact(remote).map(|(_, _, scale)| scale);
        let word = match (local, remote) {
            (Date, Date) => Some("DATE "),
            (Timestamp, Timestamp) => Some("TIMESTAMP "),
            (TimestampTz, TimestampTz) if is_postgres => Some("TIMESTAMPTZ "),
            _ => None,
        };
        (self.class, self.unfit) = match (local, remote) {
            // These compare with a number by rules of their own, or not at all.
            _ if ["year", "bit", "money", "oid", "xid"].contains(&remote_type) => return,
            _ if let Some((min, max, scale)) = exact(local)
                && (remote_scale.is_some() || is_unsized) =>
            {
                let is_kept = remote_scale.is_some_and(|remote| remote <= scale);
                let fits = matches!(remote, Integer { min: low, max: high } if min <= low.into() && max >= high.into());
                let unfit = match () {
                    () if fits => Some(String::new()),
                    () if is_kept || scale > 0 => {
                        Some(format!("{name} NOT BETWEEN {min} AND {max}"))
                    }
                    () => None,
                };
                (if is_kept { Class::Exact } else { Class::Rounded(scale) }, unfit)
            }
            // T-SQL has no word before a constant, and reads this spelling as a date in every language.
            (Date, Date) if self.dialect == Dialect::SqlServer && remote_type == "date" => {
                (Class::Moment(""), Some(String::new()))
            }
            _ if matches!(self.dialect, Dialect::Other | Dialect::SqlServer) => return,
            (Float, Float) => (Class::Float, Some(String::new())),
            (Boolean, Boolean) if is_postgres => (Class::Boolean, Some(String::new())),
            (Boolean, Integer { .. }) if !is_postgres => {
                (Class::Boolean, Some(format!("{name} NOT IN (0, 1)")))
            }
            _ if let Some(word) = word => {
                let unfit = format!("{name} NOT BETWEEN '0001-01-02' AND '9999-12-30'");
                (Class::Moment(word), is_postgres.then_some(unfit))
            }
            _ if let Some(text) = text.filter(|_| !is_unsized) => {
                (Class::Text(text), Some(String::new()))
            }
            _ => return,
        };
    }

    fn classify_loose(&mut self, local: DataType, text: Option<Text>) {
        // The plus keeps SQLite from converting a constant to the column's declared type.
        self.name = format!("+{}", self.name);
        let name = &self.name;
        let other_than = |types: &str| format!("typeof({name}) NOT IN ({types}, 'null')");
        let outside = |(min, max, _)| format!("{name} NOT BETWEEN {min} AND {max}");
        let (class, doubt, unfit) = match local {
            DataType::Numeric { scale: scale @ 1.., .. } => {
                let step = 10_f64.powi(-i32::from(scale));
                (Class::Near(step), other_than("'integer', 'real'"), None)
            }
            _ if let Some(range) = exact(local) => {
                (Class::Exact, other_than("'integer'"), Some(outside(range)))
            }
            DataType::Float => (Class::Near(0.0), other_than("'integer', 'real'"), None),
            DataType::Boolean => {
                (Class::Boolean, other_than("'integer'"), Some(format!("{name} NOT IN (0, 1)")))
            }
            DataType::Date => {
                let digits = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]";
                let doubt = format!("{} OR {name} NOT GLOB '{digits}'", other_than("'text'"));
                (Class::Moment(""), doubt, None)
            }
            _ if let Some(text) = text => {
                let doubt = format!("{} OR instr({name}, char(0))", other_than("'text'"));
                (Class::Text(text), doubt, Some(format!("{name} GLOB '*[^ -~]*'")))
            }
            _ => return,
        };
        (self.class, self.doubt, self.unfit) = (class, Some(doubt), unfit);
    }

    fn or_doubt(&self, sql: String) -> String {
        self.doubt.as_ref().map_or(sql.clone(), |doubt| format!("({sql} OR {doubt})"))
    }

    pub(crate) fn is_null(&self, is_negated: bool) -> Option<String> {
        let name = &self.name;
        Some(match (is_negated, self.unfit.as_deref()) {
            (true, _) => format!("{name} IS NOT NULL"),
            (false, None) => return None,
            (false, Some("")) => self.or_doubt(format!("{name} IS NULL")),
            (false, Some(unfit)) => self.or_doubt(format!("({name} IS NULL OR {unfit})")),
        })
    }

    /// The SQL for a constant, where the remote database compares as the table does.
    fn constant(&self, value: &str) -> Option<String> {
        match self.class {
            // SQLite would read any other number as a float.
            Class::Exact if self.dialect == Dialect::Sqlite => {
                let (whole, fraction) = value.split_once('.').unwrap_or((value, ""));
                let is_whole = fraction.bytes().all(|digit| digit == b'0');
                let whole: i64 = whole.parse().ok()?;
                let is_precise = whole.unsigned_abs() < 1 << 20 && fraction.len() <= 6;
                match is_whole {
                    true => Some(whole.to_string()),
                    false => (is_precise && literal::is_number(value)).then(|| value.into()),
                }
            }
            Class::Exact => literal::is_number(value).then(|| value.into()),
            Class::Float => finite(value).map(|value| format!("{value:e}")),
            Class::Moment(word) => literal::is_moment(value).then(|| format!("{word}'{value}'")),
            _ => None,
        }
    }

    pub(crate) fn compare(&self, how: Comparison, value: &str) -> Option<String> {
        let name = &self.name;
        let within = |low: String, high: String| match how {
            Comparison::Equal => Some(format!("{name} BETWEEN {low} AND {high}")),
            Comparison::Unequal => None,
            Comparison::Less | Comparison::LessOrEqual => Some(format!("{name} <= {high}")),
            Comparison::Greater | Comparison::GreaterOrEqual => Some(format!("{name} >= {low}")),
        };
        let sql = match &self.class {
            Class::Rounded(_) if !literal::is_number(value) => return None,
            &Class::Rounded(scale) => {
                let step = match usize::from(scale) {
                    0 => "1".into(),
                    scale => format!("0.{:0>scale$}", 1),
                };
                within(format!("{value} - {step}"), format!("{value} + {step}"))?
            }
            Class::Near(step) => {
                let value = finite(value).filter(|value| value.abs() < 1e300)?;
                let margin = step + value.abs() * 1e-12 + 1e-300;
                within(format!("{:e}", value - margin), format!("{:e}", value + margin))?
            }
            Class::Boolean => {
                let is_true = match (how, value.parse::<bool>().ok()?) {
                    (Comparison::Equal, value) => value,
                    (Comparison::Unequal, value) => !value,
                    _ => return None,
                };
                match (self.dialect, is_true) {
                    (Dialect::PostgreSql, _) => format!("{name} = {is_true}"),
                    (_, true) => format!("{name} <> 0"),
                    (_, false) => format!("{name} = 0"),
                }
            }
            Class::Text(text) => text.compare(how, value)?,
            _ => format!("{name} {} {}", how.sql(), self.constant(value)?),
        };
        Some(self.or_doubt(sql))
    }

    pub(crate) fn compare_with(&self, how: Comparison, other: &Self) -> Option<String> {
        let sql = format!("{} {} {}", self.name, how.sql(), other.name);
        matches!((&self.class, &other.class), (Class::Exact, Class::Exact))
            .then(|| other.or_doubt(self.or_doubt(sql)))
    }

    pub(crate) fn among(&self, values: &[&str], is_negated: bool) -> Option<String> {
        let sql = match &self.class {
            _ if matches!(self.dialect, Dialect::Other | Dialect::SqlServer)
                && values.len() > MAX_LIST =>
            {
                return None;
            }
            Class::Text(text) => text.among(values, is_negated)?,
            // PostgreSQL would round the list to the column's own precision.
            Class::Float => return None,
            _ => {
                let list: Option<Vec<String>> = values.iter().map(|it| self.constant(it)).collect();
                let not = if is_negated { "NOT " } else { "" };
                format!("{} {not}IN ({})", self.name, list?.join(", "))
            }
        };
        Some(self.or_doubt(sql))
    }

    pub(crate) fn like(&self, pattern: &Pattern, is_negated: bool) -> Option<String> {
        let Class::Text(text) = &self.class else { return None };
        text.like(pattern, is_negated).map(|sql| self.or_doubt(sql))
    }
}

fn finite(text: &str) -> Option<f64> {
    text.parse().ok().filter(|value: &f64| value.is_finite())
}

/// The whole numbers that an exact type holds, and its scale.
fn exact(data_type: DataType) -> Option<(i128, i128, u8)> {
    match data_type {
        DataType::Integer { min, max } => Some((min.into(), max.into(), 0)),
        DataType::WideInteger { min, max } => Some((min, max, 0)),
        DataType::Numeric { precision, scale } => {
            let max = 10_i128.pow((precision - scale).into()) - 1;
            Some((-max, max, scale))
        }
        _ => None,
    }
}
