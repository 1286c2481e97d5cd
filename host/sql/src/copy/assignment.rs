//! Keeps the result of an `AS` expression from being changed on its way into its column.
//!
//! Both engines round, cut and drop times when they cast, and say nothing. So the expression is
//! wrapped in SQL that raises an error for such a row. The type of the result is not known here, so
//! the tests are made on its text.

use penstock_duckdb::{ROW, TableColumn};
use penstock_sdk::contract::Properties;
use penstock_sdk::convert::{Allowed, Change};
use penstock_sdk::{DataType, Nesting, Wanted};
use penstock_syntax::{quote_name, quote_text};

use crate::functions::Dialect;

/// The names that the SQL gives the result, and an item of a result that is a list.
const VALUE: &str = "penstock_value";
const ITEM: &str = "penstock_item";

/// How many characters of a value an error shows.
const SHOWN: usize = 40;

/// Patterns for the text of a value, which both engines read alike.
const HAS_EXPONENT: &str = "^ *[-+]?[0-9.]+[eE][-+]?[0-9]+ *$";
const IS_PAST_MIDNIGHT: &str = "[ T]([0-9]*[1-9][0-9]*:|[0-9]+:[0:.]*[1-9])";
const HAS_DATE: &str = "[0-9]-[0-9]+-[0-9]";
const HAS_ZONE: &str = ":[0-9.]+ *([AaPp][Mm] *)?([-+][0-9]|[Zz]|[A-Za-z]{3})";
const IS_NUMBER: &str = "^-?[0-9][0-9.]*$";
const IS_ZERO_OR_ONE: &str = "^[01]([.]0*)?$";

/// The column that takes an expression's result.
pub(super) struct Destination<'a> {
    pub column: &'a TableColumn,
    pub allowed: Allowed,
    /// Whether the table is in PostgreSQL. The expression may still be computed by DuckDB.
    pub is_on_server: bool,
    pub dialect: &'a Dialect,
}

/// A way in which a value could be changed.
struct Fault {
    /// The SQL that is true of such a value.
    condition: String,
    /// What the column would do to it.
    effect: String,
    /// What allows it, if anything does.
    change: Option<Change>,
}

impl Destination<'_> {
    /// SQL with the value of `expression`, which it evaluates once, even if that is volatile.
    pub(super) fn guard(&self, expression: &str) -> String {
        let Some(wanted) = self.column.wanted() else { return expression.to_owned() };
        let faults = match &wanted.nesting {
            Nesting::Flat => self.faults(&wanted, &text_of(VALUE)),
            Nesting::List(item) if item.nesting == Nesting::Flat => {
                self.faults(item, ITEM).into_iter().map(|fault| self.of_any_item(fault)).collect()
            }
            _ => Vec::new(),
        };
        let is_refused =
            |fault: &Fault| !fault.change.is_some_and(|change| self.allowed.has(change));
        let mut cases: String =
            faults.into_iter().filter(is_refused).map(|fault| self.refusal(fault)).collect();
        let result = self.result(&wanted);
        if cases.is_empty() && result == VALUE {
            return expression.to_owned();
        }
        if !self.is_on_server && wanted.column.width.is_none() {
            // DuckDB decides this once, so a result of the right type costs no tests.
            cases.insert_str(
                0,
                &format!(
                    " WHEN typeof({VALUE}) = {} THEN {result}",
                    quote_text(&self.column.type_name)
                ),
            );
        }
        let body = format!("CASE WHEN {VALUE} IS NULL THEN NULL{cases} ELSE {result} END");
        match self.dialect {
            // The test of the row's number has the server run the subquery for each row. COALESCE
            // refuses a function that gives a set.
            Dialect::Postgres => format!(
                "(SELECT {body} FROM (SELECT COALESCE({expression}) AS {VALUE} WHERE {} >= 0 OFFSET 0) AS computed)",
                quote_name(ROW)
            ),
            Dialect::DuckDb(_) => {
                format!("list_transform([{expression}], lambda {VALUE}: {body})[1]")
            }
        }
    }

    /// The value that is handed to the engine's cast.
    fn result(&self, wanted: &Wanted) -> String {
        let text = text_of(VALUE);
        match (wanted.column.data_type, self.width(wanted).filter(|_| self.allowed.cut)) {
            _ if wanted.nesting != Nesting::Flat => VALUE.to_owned(),
            (DataType::Timestamp, _) => format!(
                "CASE WHEN {} THEN timezone('UTC', CAST({text} AS TIMESTAMPTZ)) ELSE CAST({VALUE} AS TIMESTAMP) END",
                self.matches(&text, HAS_ZONE)
            ),
            (_, None) => VALUE.to_owned(),
            (_, Some(width)) if self.is_on_server => format!("left({text}, {width})"),
            (DataType::Text | DataType::Char, Some(width)) => {
                format!("decode(encode({text})[1:{width}], 'ignore')")
            }
            (_, Some(width)) => format!("CAST({VALUE} AS BLOB)[1:{width}]"),
        }
    }

    /// In DuckDB it counts bytes. A server counts characters, and keeps binary values whole.
    fn width(&self, wanted: &Wanted) -> Option<u32> {
        let is_text = matches!(wanted.column.data_type, DataType::Text | DataType::Char);
        let characters = wanted.options.value("characters").and_then(|count| count.parse().ok());
        wanted.column.width.or(characters).filter(|_| is_text || !self.is_on_server)
    }

    /// `text` is the SQL for the text of a value.
    fn faults(&self, wanted: &Wanted, text: &str) -> Vec<Fault> {
        let mut faults = Vec::new();
        let mut add = |condition: String, effect: &str, change: Option<Change>| {
            faults.push(Fault { condition, effect: effect.to_owned(), change });
        };
        let (cut, round) = (Some(Change::Cut), Some(Change::Round));
        match (wanted.column.data_type, self.width(wanted)) {
            (DataType::Integer { .. } | DataType::WideInteger { .. }, _) => {
                add(self.is_rounded(text, 0), "be rounded", round);
            }
            (DataType::Numeric { scale, .. }, _) => {
                add(self.is_rounded(text, scale), "be rounded", round)
            }
            (DataType::Date, _) => add(self.matches(text, IS_PAST_MIDNIGHT), "lose its time", cut),
            (DataType::Time, _) => {
                add(self.matches(text, HAS_DATE), "lose its date", cut);
                add(self.matches(text, HAS_ZONE), "lose its time zone", cut);
            }
            (DataType::TimeTz, _) => add(self.matches(text, HAS_DATE), "lose its date", cut),
            (DataType::Boolean, _) => {
                let (is_number, is_bit) =
                    (self.matches(text, IS_NUMBER), self.matches(text, IS_ZERO_OR_ONE));
                add(format!("{is_number} AND NOT {is_bit}"), "become true", None);
            }
            // The server refuses any other text that is too long.
            (DataType::Text, Some(width)) if self.is_on_server => add(
                format!("length({text}) > {width} AND length(rtrim({text}, ' ')) <= {width}"),
                "lose blanks at its end",
                cut,
            ),
            (_, Some(_)) if self.is_on_server => {}
            (data_type, Some(width)) => {
                let length = match data_type {
                    DataType::Text | DataType::Char => format!("strlen({text})"),
                    _ => format!("octet_length(CAST({VALUE} AS BLOB))"),
                };
                add(format!("{length} > {width}"), &format!("be more than its {width} bytes"), cut);
            }
            _ => {}
        }
        if let Some(digits) = wanted.options.value("precision") {
            add(
                self.matches(text, &format!(":[0-9]+{}", past_places(digits))),
                "be rounded",
                round,
            );
        }
        faults
    }

    /// A float's noise past 15 significant digits does not count.
    fn is_rounded(&self, text: &str, scale: u8) -> String {
        let (is_float, float_differs) = match self.dialect {
            Dialect::Postgres => (
                format!(
                    "pg_typeof({VALUE}) IN ('float8'::regtype, 'float4', 'float8[]', 'float4[]')"
                ),
                format!("{text}::float8::numeric <> round({text}::float8::numeric, {scale})"),
            ),
            Dialect::DuckDb(_) => (
                self.matches(&format!("typeof({VALUE})"), "^(DOUBLE|FLOAT)"),
                format!(
                    "printf('%.15g', {text}::DOUBLE) <> printf('%.15g', round({text}::DOUBLE, {scale}))"
                ),
            ),
        };
        format!(
            "CASE WHEN {is_float} OR {} THEN {float_differs} ELSE {} END",
            self.matches(text, HAS_EXPONENT),
            self.matches(text, &past_places(scale))
        )
    }

    fn of_any_item(&self, fault: Fault) -> Fault {
        let (items, condition) = (format!("CAST({VALUE} AS VARCHAR[])"), fault.condition);
        let condition = match self.dialect {
            Dialect::Postgres => {
                format!("EXISTS (SELECT FROM unnest({items}) AS {ITEM} WHERE {condition})")
            }
            Dialect::DuckDb(_) => {
                format!("len(list_filter({items}, lambda {ITEM}: {condition})) > 0")
            }
        };
        Fault { condition, ..fault }
    }

    /// A branch of `CASE` that raises the fault's error.
    fn refusal(&self, Fault { condition, effect, change }: Fault) -> String {
        let remedy = match change {
            Some(change) => {
                format!("widen the column, change the expression, or say ALLOW ({})", change.word())
            }
            None => "cast it in the expression".to_owned(),
        };
        let message = format!(
            "{} || left({}, {SHOWN}) || {}",
            quote_text(&format!("the expression for column \"{}\" gives '", self.column.name)),
            text_of(VALUE),
            quote_text(&format!("', which would {effect}; {remedy}"))
        );
        let raise = match self.dialect {
            // Plain SQL can raise an error there only by a cast that fails.
            Dialect::Postgres => format!("CAST({message} AS boolean)"),
            Dialect::DuckDb(_) => format!("error({message})"),
        };
        format!(" WHEN CASE WHEN {condition} THEN {raise} ELSE false END THEN NULL")
    }

    fn matches(&self, text: &str, pattern: &str) -> String {
        match self.dialect {
            Dialect::Postgres => format!("({text} ~ {})", quote_text(pattern)),
            Dialect::DuckDb(_) => format!("regexp_matches({text}, {})", quote_text(pattern)),
        }
    }
}

fn text_of(value: &str) -> String {
    format!("CAST({value} AS VARCHAR)")
}

/// A pattern for a fraction that has a digit other than zero after so many places.
fn past_places(places: impl std::fmt::Display) -> String {
    format!("[.][0-9]{{{places}}}0*[1-9]")
}
