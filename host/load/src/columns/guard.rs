//! Keeps the result of an `AS` expression from being changed on its way into its column.
//!
//! Databases round, cut and drop times when they cast, and say nothing. So the expression is
//! wrapped in SQL that raises an error for such a row. The type of the result is not known here, so
//! the tests are made on its text.

use penstock_core::{GuardSql, TableColumn, WidthSql, quote_text};
use penstock_sdk::contract::Properties;
use penstock_sdk::convert::{Allowed, Change};
use penstock_sdk::{DataType, Nesting, Wanted};

/// The names that the SQL gives the result, and an item of a result that is a list.
const VALUE: &str = "penstock_value";
const ITEM: &str = "penstock_item";

/// How many characters of a value an error shows.
const SHOWN: usize = 40;

/// Patterns for the text of a value, which every database reads alike.
const HAS_EXPONENT: &str = "^ *[-+]?[0-9.]+[eE][-+]?[0-9]+ *$";
const IS_PAST_MIDNIGHT: &str = "[ T]([0-9]*[1-9][0-9]*:|[0-9]+:[0:.]*[1-9])";
const HAS_DATE: &str = "[0-9]-[0-9]+-[0-9]";
const HAS_ZONE: &str = ":[0-9.]+ *([AaPp][Mm] *)?([-+][0-9]|[Zz]|[A-Za-z]{3})";
const IS_NUMBER: &str = "^-?[0-9][0-9.]*$";
const IS_ZERO_OR_ONE: &str = "^[01]([.]0*)?$";

/// Writes the tests on the result of one column's expression.
pub(super) struct Guard<'a> {
    pub column: &'a TableColumn,
    pub allowed: Allowed,
    /// The SQL of the database that computes the expression.
    pub computer: &'static dyn GuardSql,
    /// That of the database which stores the result, whose rules for widths apply.
    pub store: &'static dyn GuardSql,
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

impl Guard<'_> {
    /// SQL with the value of `expression`, which fails where the column would make a change that is not allowed.
    /// It evaluates the expression once, even if that is volatile.
    pub(super) fn value(&self, expression: &str) -> String {
        let Some(wanted) = self.column.wanted() else { return expression.to_owned() };
        let is_refused =
            |fault: &Fault| !fault.change.is_some_and(|change| self.allowed.has(change));
        let cases: String = self
            .all_faults(&wanted)
            .into_iter()
            .filter(is_refused)
            .map(|fault| self.refusal(fault))
            .collect();
        let result = self.result(&wanted);
        if cases.is_empty() && result == VALUE {
            return expression.to_owned();
        }
        // A result of the column's own type then costs no tests.
        let has_type = self
            .store
            .has_type(VALUE, &self.column.type_name)
            .filter(|_| wanted.column.width.is_none());
        let shortcut = has_type
            .map(|condition| format!(" WHEN {condition} THEN {result}"))
            .unwrap_or_default();
        let body =
            format!("CASE WHEN {VALUE} IS NULL THEN NULL{shortcut}{cases} ELSE {result} END");
        self.computer.with_value(VALUE, expression, &body)
    }

    /// The [changes](penstock_core::Assignment::changes) that the column is allowed to make to the result.
    pub(super) fn changes(&self, expression: &str) -> Vec<(Change, String)> {
        let faults =
            self.column.wanted().map(|wanted| self.all_faults(&wanted)).unwrap_or_default();
        let flag = |change: Change| {
            let own = faults.iter().filter(|fault| fault.change == Some(change));
            let cases: String =
                own.map(|fault| format!(" WHEN {} THEN '1'", fault.condition)).collect();
            let body = format!("CASE WHEN {VALUE} IS NULL THEN '0'{cases} ELSE '0' END");
            (!cases.is_empty())
                .then(|| (change, self.computer.with_value(VALUE, expression, &body)))
        };
        Change::ALL
            .into_iter()
            .filter(|&change| self.allowed.has(change))
            .filter_map(flag)
            .collect()
    }

    /// The value that is handed to the database's cast.
    fn result(&self, wanted: &Wanted) -> String {
        let text = text_of(VALUE);
        match (wanted.column.data_type, self.width(wanted, VALUE)) {
            _ if wanted.nesting != Nesting::Flat => VALUE.to_owned(),
            (DataType::Timestamp, _) => format!(
                "CASE WHEN {} THEN timezone('UTC', CAST({text} AS TIMESTAMPTZ)) ELSE CAST({VALUE} AS TIMESTAMP) END",
                self.matches(&text, HAS_ZONE)
            ),
            (_, Some(width)) if self.allowed.cut => width.cut,
            _ => VALUE.to_owned(),
        }
    }

    fn width(&self, wanted: &Wanted, value: &str) -> Option<WidthSql> {
        let is_text = matches!(wanted.column.data_type, DataType::Text | DataType::Char);
        let characters = wanted.options.value("characters").and_then(|count| count.parse().ok());
        self.store.width(value, is_text, wanted.column.width.or(characters)?)
    }

    fn all_faults(&self, wanted: &Wanted) -> Vec<Fault> {
        let of_any_item = |fault: Fault| {
            let condition = self.computer.any_item(
                ITEM,
                &format!("CAST({VALUE} AS VARCHAR[])"),
                &fault.condition,
            );
            Fault { condition, ..fault }
        };
        match &wanted.nesting {
            Nesting::Flat => self.faults(wanted, VALUE),
            Nesting::List(item) if item.nesting == Nesting::Flat => {
                self.faults(item, ITEM).into_iter().map(of_any_item).collect()
            }
            _ => Vec::new(),
        }
    }

    /// `value` is the SQL for the result, or for one item of it.
    fn faults(&self, wanted: &Wanted, value: &str) -> Vec<Fault> {
        let text = &text_of(value);
        let mut faults = Vec::new();
        let mut add = |condition: String, effect: &str, change: Option<Change>| {
            faults.push(Fault { condition, effect: effect.to_owned(), change });
        };
        let (cut, round) = (Some(Change::Cut), Some(Change::Round));
        match (wanted.column.data_type, self.width(wanted, value)) {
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
            (_, Some(width)) if self.allowed.cut => add(width.is_wider, &width.effect, cut),
            (_, Some(width)) => add(width.condition, &width.effect, cut),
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
        let is_float = self.computer.is_float(VALUE);
        let float_differs = self.computer.float_changes(text, scale);
        format!(
            "CASE WHEN {is_float} OR {} THEN {float_differs} ELSE {} END",
            self.matches(text, HAS_EXPONENT),
            self.matches(text, &past_places(scale))
        )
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
        let raise = self.computer.raise(&message);
        format!(" WHEN CASE WHEN {condition} THEN {raise} ELSE false END THEN NULL")
    }

    fn matches(&self, text: &str, pattern: &str) -> String {
        self.computer.matches(text, pattern)
    }
}

fn text_of(value: &str) -> String {
    format!("CAST({value} AS VARCHAR)")
}

/// A pattern for a fraction that has a digit other than zero after so many places.
fn past_places(places: impl std::fmt::Display) -> String {
    format!("[.][0-9]{{{places}}}0*[1-9]")
}
