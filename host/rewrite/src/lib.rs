//! The rewriting pass: Vertica's SQL to a database's own, as edits to the user's text.
//!
//! All that is not edited reaches the database as it was written, so an error's place maps back to the user's text.

mod functions;

use penstock_core::{
    Database, Dialect, Error, Feature, Result, SYSDATE, Span, TypeName, quote_name,
};
use penstock_runtime::{Kind, Plugin, Plugins};
use penstock_syntax::{NamedRow, Outline, OverCall, PlainCall, words};

pub use functions::COUNTERS;

/// The function that gives what the session's last load from Kafka has read.
pub const OFFSETS_FUNCTION: &str = "KafkaOffsets";

/// What a text may call where it is to run.
pub struct Vocabulary<'a> {
    dialect: &'static dyn Dialect,
    plugins: &'a Plugins,
    /// Users' own functions that may have the names of Vertica's, in lower case. Theirs win.
    macros: Vec<String>,
}

impl<'a> Vocabulary<'a> {
    /// Asks the database for its macros only if the text has a call that one could take the place of.
    pub fn new(database: &dyn Database, plugins: &'a Plugins, outline: &Outline) -> Result<Self> {
        let dialect = database.dialect();
        let has_call =
            outline.plain_calls.iter().any(|call| functions::translation(call, dialect).is_some());
        let macros = if has_call { database.macros()? } else { Vec::new() };
        Ok(Self { dialect, plugins, macros })
    }

    fn is_users(&self, function: &str) -> bool {
        let is_plugin = self.plugins.find(function).is_some_and(|plugin| !plugin.is_built_in());
        self.macros.contains(&function.to_lowercase())
            || (is_plugin && self.dialect.supports(Feature::Plugins))
    }
}

/// Where the text stands, which decides what a transform function's rows become.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Site {
    /// A statement of its own.
    Query,
    /// One column of a `COPY`.
    Column,
}

/// Bytes of the user's text, and what takes their place.
pub type Edit = (Span, String);

/// A statement's text, and the changes to make to it.
pub struct Rewrite<'a> {
    text: &'a str,
    /// In order of position. Where two overlap, the first counts.
    edits: Vec<Edit>,
}

impl<'a> Rewrite<'a> {
    /// `edits` are made beside those that the outline calls for.
    pub fn new(
        text: &'a str,
        outline: &Outline,
        vocabulary: &Vocabulary<'_>,
        site: Site,
        edits: &[Edit],
    ) -> Result<Self> {
        let mut rewrite = Self { text, edits: edits.to_vec() };
        let edits = &mut rewrite.edits;
        let Vocabulary { dialect, plugins, .. } = *vocabulary;
        edits.extend(outline.types.iter().map(|(span, name)| {
            let (_, length) = Outline::of_type(&text[span.clone()]);
            let own = dialect.type_name(*name, length);
            (span.clone(), own.map_or_else(|| standard_type(*name), |own| own + " "))
        }));
        let dropped = unused_clauses(text, outline, dialect).chain(&outline.redundant);
        edits.extend(dropped.map(|span| (span.clone(), " ".to_owned())));
        let quoted = |span: &Span| (span.clone(), quote_name(&dialect.fold(&text[span.clone()])));
        edits.extend(outline.reserved.iter().map(quoted));
        edits.extend(outline.arrays.iter().map(|(span, with)| (span.clone(), with.to_string())));
        // In a query the word may be a column, so there it waits for the engine to miss it.
        let clocks = outline.sysdates.iter().filter(|it| it.1 || site == Site::Column);
        edits.extend(clocks.map(|(span, _)| (span.clone(), SYSDATE.to_owned())));
        if let Some(function) = dialect.struct_function() {
            edits.extend(outline.rows.iter().flat_map(|row| name_fields(function, row)));
        }
        for clause in &outline.parameters {
            edits.push((
                clause.keywords.clone(),
                if clause.follows_arguments { "," } else { "" }.to_owned(),
            ));
            edits.extend(
                clause
                    .names
                    .iter()
                    .map(|(name, span)| (span.clone(), format!("{} := ", quote_name(name)))),
            );
            for (kind, opening, closing) in &clause.references {
                edits.extend([
                    (opening.clone(), format!("{{'{kind}': ")),
                    (closing.clone(), "}".into()),
                ]);
            }
        }
        edits.sort_by_key(|(span, _)| (span.start, span.end));
        functions::translate(&mut rewrite, outline, vocabulary)?;

        for call in &outline.over_calls {
            if call.function.eq_ignore_ascii_case(OFFSETS_FUNCTION) && !call.has_arguments {
                rewrite.kafka_offsets(call, dialect.offsets());
            } else if let Some(plugin) = transform_function(plugins, &call.function)
                && dialect.supports(Feature::Plugins)
            {
                match site {
                    Site::Query => rewrite.transform(call, plugin.name()),
                    Site::Column => rewrite.transform_column(call),
                }
            }
        }
        Ok(rewrite)
    }

    fn replace(&mut self, span: Span, with: String) {
        let index = self
            .edits
            .partition_point(|(other, _)| (other.start, other.end) <= (span.start, span.end));
        self.edits.insert(index, (span, with));
    }

    /// As a subquery, its columns can also be named in `WHERE` and `ORDER BY`.
    fn kafka_offsets(&mut self, call: &OverCall, rows: &str) {
        let rows = match call.stands_alone {
            true => format!("* FROM (SELECT {rows}) AS {}", OFFSETS_FUNCTION),
            false => rows.to_owned(),
        };
        self.order(call, None);
        self.replace(call.call.start..call.over.end, rows);
    }

    /// The engine's function gives a list for each row. Partitions change nothing, since each
    /// input row is taken by itself.
    fn transform(&mut self, call: &OverCall, name: &str) {
        self.order(call, Some(self.render(call.call.clone())));
        let alias =
            if call.has_alias { String::new() } else { format!(" AS {}", quote_name(name)) };
        self.replace(call.call.start..call.call.start, "unnest(".to_owned());
        self.replace(call.over.clone(), format!(", max_depth := 2){alias}"));
    }

    /// A record for which the function gives no row is loaded once with NULL, and so is not lost.
    fn transform_column(&mut self, call: &OverCall) {
        self.replace(call.call.start..call.call.start, "unnest(list_transform([".to_owned());
        let padded = "], lambda given: CASE WHEN len(given) > 0 THEN given ELSE [NULL] END)[1])";
        self.replace(call.over.clone(), padded.to_owned());
    }

    /// Moves the `ORDER BY` of an `OVER` to its query, keeping each row's results together and in order.
    fn order(&mut self, call: &OverCall, list: Option<String>) {
        if let Some((order, place)) = call.order.clone().zip(call.order_place) {
            let within =
                list.map(|list| format!(", row_number() OVER (), generate_subscripts({list}, 1)"));
            self.replace(
                place..place,
                format!(" ORDER BY {}{} ", self.render(order), within.unwrap_or_default()),
            );
        }
    }

    /// The text with all of its edits made.
    pub fn sql(&self) -> String {
        self.render(0..self.text.len())
    }

    fn render(&self, part: Span) -> String {
        self.pieces(part).into_iter().map(|(_, text, _)| text).collect()
    }

    /// The byte of the user's text that became the byte `at` of [`Self::sql`].
    pub fn original(&self, mut at: usize) -> usize {
        for (start, text, is_original) in self.pieces(0..self.text.len()) {
            if at < text.len() {
                return if is_original { start + at } else { start };
            }
            at -= text.len();
        }
        self.text.len()
    }

    /// Each piece of the result: where it starts in the user's text, its own text, and whether
    /// those are the same.
    fn pieces(&self, part: Span) -> Vec<(usize, &str, bool)> {
        let (mut pieces, mut at) = (Vec::new(), part.start);
        for (span, with) in &self.edits {
            if span.start >= at && span.end <= part.end {
                pieces.extend([(at, &self.text[at..span.start], true), (span.start, with, false)]);
                at = span.end;
            }
        }
        pieces.push((at, &self.text[at..part.end], true));
        pieces
    }
}

/// Makes a struct of a row.
fn name_fields(function: &str, row: &NamedRow) -> Vec<Edit> {
    let (mut edits, mut at) = (Vec::new(), row.span.start);
    for (name, expression) in &row.fields {
        let before = if edits.is_empty() { format!("{function}(") } else { ", ".into() };
        edits.push((at..expression.start, format!("{before}{} := ", quote_name(name))));
        at = expression.end;
    }
    edits.push((at..row.span.end, ")".to_owned()));
    edits
}

/// The clauses on Vertica's physical storage that mean nothing to this database.
pub fn unused_clauses<'a>(
    text: &'a str,
    outline: &'a Outline,
    dialect: &'a dyn Dialect,
) -> impl Iterator<Item = &'a Span> {
    outline
        .physical
        .iter()
        .filter(|&span| !dialect.has_clause(&words(&text[span.clone()], 4).join(" ")))
}

/// The plugin of this name, if it gives rows.
pub fn transform_function<'a>(plugins: &'a Plugins, name: &str) -> Option<&'a Plugin> {
    plugins.find(name).filter(|plugin| plugin.kind() == Kind::Table)
}

/// Without `OVER`, the engine would give a transform function's rows as one list.
pub fn check_over(outline: &Outline, plugins: &Plugins) -> Result<()> {
    let needs_over = |call: &&PlainCall| {
        call.function.eq_ignore_ascii_case(OFFSETS_FUNCTION)
            || transform_function(plugins, &call.function).is_some()
    };
    outline.plain_calls.iter().find(needs_over).map_or(Ok(()), |call| {
        Err(Error::invalid_at(
            call.span.end,
            format!("{} gives rows, so it needs OVER () after it", call.function),
        ))
    })
}

/// The space keeps the name apart from a word that followed a parenthesis.
fn standard_type(name: TypeName) -> String {
    let name = match name {
        TypeName::Numeric { precision, scale } => return format!("DECIMAL({precision},{scale})"),
        TypeName::Integer => "BIGINT",
        TypeName::Float => "DOUBLE PRECISION",
        TypeName::Text => "VARCHAR",
        TypeName::Binary => "VARBINARY",
        TypeName::Time => "TIME",
        TypeName::TimeTz => "TIMETZ",
        TypeName::Timestamp => "TIMESTAMP",
        TypeName::TimestampTz => "TIMESTAMPTZ",
        TypeName::Interval => "INTERVAL",
        TypeName::ArrayStart => "",
        TypeName::ArrayEnd => "[]",
    };
    format!("{name} ")
}
