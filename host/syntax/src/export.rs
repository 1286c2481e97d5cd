//! The engine's statements that write files: `COPY … TO` and `EXPORT DATABASE`.

use penstock_core::Span;

use crate::cursor::Tokens;
use crate::lexer::Kind;

#[derive(Debug, PartialEq, Eq)]
pub struct Export {
    /// The query in parentheses, or the table. Empty for `EXPORT DATABASE`.
    pub source: Span,
    /// A table's list of columns, without its parentheses.
    pub columns: Option<Span>,
    pub target: ExportTarget,
    pub target_span: Span,
    /// All that follows the target.
    pub options: Span,
}

#[derive(Debug, PartialEq, Eq)]
pub enum ExportTarget {
    Stdout,
    Path(String),
    /// An expression or a parameter that gives the path.
    Computed,
}

impl Export {
    /// Finds it also behind `EXPLAIN` and `PREPARE`.
    pub fn find(sql: &str) -> Option<Self> {
        if !["COPY", "EXPORT", "EXPLAIN", "PREPARE"]
            .contains(&&*crate::words(sql, 1).concat().to_uppercase())
        {
            return None;
        }
        let tokens = Tokens::new(sql);
        let mut cursor = tokens.cursor();
        cursor.skip_to(&["COPY", "EXPORT DATABASE", "SELECT", "FROM"]);
        let (mut source, mut columns) = (0..0, None);
        if cursor.eat_any(&["COPY", "EXPORT DATABASE"])? == "COPY" {
            let start = cursor.peek().start;
            if cursor.sees("(") {
                cursor.skip();
            }
            cursor.skip_to(&["(", "TO", "FROM"]);
            source = cursor.since(start);
            if cursor.sees("(") {
                columns = Some(cursor.ahead(1).skip_to(&[]));
                cursor.skip();
            }
            cursor.expect("TO").ok()?;
        } else if cursor.ahead(1).sees("TO") {
            cursor = cursor.ahead(2);
        }
        let start = cursor.peek().start;
        let target = match cursor.peek().kind {
            Kind::String => ExportTarget::Path(cursor.text("").ok()?.0),
            Kind::Word | Kind::QuotedName => ExportTarget::Path(cursor.name("").ok()?.to_string()),
            _ => {
                cursor.eat("$");
                cursor.skip();
                ExportTarget::Computed
            }
        };
        let target_span = cursor.since(start);
        let is_stdout = matches!(&target, ExportTarget::Path(path)
            if path == "/dev/stdout" || (path.eq_ignore_ascii_case("stdout") && !sql[target_span.clone()].ends_with('\'')));
        let target = if is_stdout { ExportTarget::Stdout } else { target };
        Some(Self { source, columns, target, target_span, options: cursor.skip_to(&[]) })
    }
}
