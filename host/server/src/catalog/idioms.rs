//! Rewrites what catalog queries say in ways that only PostgreSQL has: `regclass`, `OPERATOR(…)` and its functions.

use std::iter::Peekable;
use std::vec;

use penstock_syntax::{is_string, token_spans};

use super::definitions::DEFINITIONS;

/// A query that nests deeper or grows longer is left as it is.
const MAX_DEPTH: usize = 64;
const MAX_BYTES: usize = 1 << 20;

/// A token, or a name with its dots and its arguments, and whether blanks stood before it.
struct Term {
    is_apart: bool,
    text: String,
}

type Tokens = Peekable<vec::IntoIter<Term>>;

impl Term {
    fn is(&self, text: &str) -> bool {
        self.text.eq_ignore_ascii_case(text)
    }

    fn is_any(&self, texts: &[&str]) -> bool {
        texts.iter().any(|text| self.is(text))
    }

    fn is_word(&self) -> bool {
        self.text.starts_with(|first: char| first.is_alphabetic() || "_\"".contains(first))
    }
}

/// A client's query. Unless it `names_catalog`, only calls are rewritten, and all else keeps the engine's meaning.
pub(super) fn translate(sql: &str, names_catalog: bool) -> Option<String> {
    let mut terms = sequence(&mut tokens(sql), names_catalog, 0)?;
    // A call that is a whole item of the select list gives the column its name.
    if let [select, only] = &mut terms[..]
        && select.is("SELECT")
        && let Some(name) =
            tokens(sql).nth(1).filter(|name| DEFINITIONS.functions.contains_key(&*name.text))
    {
        only.text += &format!(" AS {}", name.text);
    }
    Some(joined(&terms))
}

/// One of our own definitions, in which only calls are rewritten.
pub(super) fn expand(sql: &str) -> String {
    sequence(&mut tokens(sql), false, 0).map_or(sql.to_owned(), |terms| joined(&terms))
}

/// Without `pg_catalog.`, and without a last semicolon.
fn tokens(sql: &str) -> Tokens {
    let (mut all, mut end) = (Vec::<Term>::new(), 0);
    let mut is_apart = false;
    for span in token_spans(sql) {
        is_apart |= span.start > std::mem::replace(&mut end, span.end);
        let term = Term { is_apart: std::mem::take(&mut is_apart), text: sql[span].to_owned() };
        match all.pop_if(|last| last.is("pg_catalog") && term.is(".")) {
            Some(schema) => is_apart = schema.is_apart,
            None => all.extend((!term.is(";")).then_some(term)),
        }
    }
    all.into_iter().peekable()
}

fn joined(terms: &[Term]) -> String {
    terms.iter().flat_map(|term| [if term.is_apart { " " } else { "" }, &term.text]).collect()
}

/// The terms up to the next closing bracket.
fn sequence(tokens: &mut Tokens, is_clients: bool, depth: usize) -> Option<Vec<Term>> {
    let mut terms: Vec<Term> = Vec::new();
    while let Some(mut term) = tokens.next_if(|next| !next.is_any(&[")", "]"])) {
        while term.is_word()
            && let Some(dot) = tokens.next_if(|next| next.is("."))
        {
            term.text += &(dot.text + &tokens.next()?.text);
        }
        if term.is("$") {
            term.text += &tokens.next()?.text;
        }
        let is_call =
            term.is_word() && tokens.peek().is_some_and(|next| next.is("(") && !next.is_apart);
        if is_call || term.is_any(&["(", "["]) {
            let name = if is_call { tokens.next().map(|_| &term.text)? } else { "" };
            let inner =
                sequence(tokens, is_clients, Some(depth + 1).filter(|&it| it < MAX_DEPTH)?)?;
            let closer = tokens.next()?.text;
            // The keys of an index count from 0.
            let is_key = is_clients && term.is("[") && terms.last().is_some_and(is_index_keys);
            term.text = match is_call {
                true => call(name, &inner, is_clients),
                false => format!(
                    "{}{}{}{closer}",
                    term.text,
                    if is_key { "1 + " } else { "" },
                    joined(&inner)
                ),
            };
        }
        terms.push(Some(term).filter(|term| term.text.len() < MAX_BYTES)?);
        if is_clients {
            rewrite_end(&mut terms);
        }
    }
    Some(terms)
}

fn is_index_keys(term: &Term) -> bool {
    term.text.ends_with("indkey")
}

/// Rewrites the idiom that the terms end with.
fn rewrite_end(terms: &mut Vec<Term>) {
    let (count, text) = match &terms[..] {
        [.., collate, name]
            if collate.is("COLLATE") && name.is_any(&["default", "\"default\""]) =>
        {
            (2, String::new())
        }
        [.., operand, cast, name]
            if cast.is("::")
                && let Some(text) = reference(operand, name) =>
        {
            (3, text)
        }
        // These are lists, whose text has other brackets.
        [.., list, equals, text] if list.text.ends_with("polroles") && equals.is("=") => {
            (1, text.text.replace('{', "[").replace('}', "]"))
        }
        // The alias of a function names its column too.
        [.., from, function, alias]
            if from.is("FROM")
                && ["unnest(", "generate_series("]
                    .iter()
                    .any(|it| function.text.starts_with(it))
                && alias.text.len() == 1
                && alias.is_word() =>
        {
            (1, format!("AS _rows({})", alias.text))
        }
        _ => return,
    };
    terms.truncate(terms.len() - count);
    terms.push(Term { is_apart: true, text });
}

/// A cast to `regclass` or its like, which turns a name into a number and a number into a name.
fn reference(operand: &Term, type_name: &Term) -> Option<String> {
    let function = match &*type_name.text.to_lowercase() {
        "regclass" if is_string(&operand.text) || operand.text.starts_with('$') => {
            "_regclass_of_name".to_owned()
        }
        name @ ("regclass" | "regtype" | "regnamespace") => format!("_{name}"),
        _ => return None,
    };
    Some(call(&function, std::slice::from_ref(operand), false))
}

fn call(name: &str, inner: &[Term], is_clients: bool) -> String {
    let (lower, all) = (name.to_lowercase(), joined(inner));
    if let Some(body) = DEFINITIONS.functions.get(&*lower) {
        let arguments: Vec<_> = inner.split(|term| term.is(",")).map(joined).collect();
        let argument = |digit: &str| match digit.parse::<usize>() {
            Ok(0) => all.clone(),
            place => {
                let given = place.ok().and_then(|place| arguments.get(place - 1));
                format!("({})", given.map_or("NULL", String::as_str))
            }
        };
        let body = expand(body);
        // A call stands bare, since it may be a table.
        let body = if body.starts_with("(unnest(") { &body[1..body.len() - 1] } else { &body };
        let mut parts = body.split('$');
        let first = parts.next().unwrap_or_default().to_owned();
        return parts.fold(first, |text, part| text + &argument(&part[..1]) + &part[1..]);
    }
    match (&*lower, inner) {
        _ if !is_clients => None,
        ("operator", _) => Some(all.clone()),
        ("cast", [operand @ .., word, name]) if word.is("AS") => {
            reference(&Term { is_apart: false, text: joined(operand) }, name)
        }
        // Drivers make a list of JSON, where the text of the engine's lists would stay text.
        ("array_agg", _) => Some(format!("to_json({name}({all}))")),
        ("generate_subscripts", [keys, ..]) if is_index_keys(keys) => {
            Some(format!("({name}({all}) - 1)"))
        }
        // The engine's own takes only a constant, and fails for a setting that only PostgreSQL has.
        ("current_setting", _) => Some(format!(
            "(SELECT min(value) FROM duckdb_settings() WHERE lower(name) = lower({all}))"
        )),
        ("pg_size_pretty", _) => Some(format!("format_bytes({all})")),
        _ => None,
    }
    .unwrap_or_else(|| format!("{name}({all})"))
}
