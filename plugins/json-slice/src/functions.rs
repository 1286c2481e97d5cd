//! `JsonQuery`, `JsonArrayUnnest`, and their forms that take the quotes off strings.

use penstock_sdk::{
    Bound, Column, DataType, Definition, Error, Fault, Function, Open, Parameter, Progress, Result,
    Rows, Span, Values, simd,
};

use crate::repeated::Repeated;
use crate::selector::Found;
use crate::{Elements, Selector, unquote};

/// A database's strings seldom lie in rising order, so the processor does not see the next ones
/// coming. Without a prefetch, waiting for memory takes three times as long as selecting.
const PREFETCH_ROWS: usize = 4;
const PREFETCH_BYTES: usize = 1024;

pub(crate) fn definitions() -> [Definition; 6] {
    let text = |name: &str| Column::new(name, DataType::Text);
    let query = |name: &str, bind| {
        Definition::scalar(name, bind).argument(text("json")).argument(text("selector"))
    };
    let unnest = |name: &str, bind| Definition::table(name, bind).argument(text("json"));
    let decode = || {
        Parameter::boolean("decode_escapes", "False leaves a string's escapes as they are written.")
            .with_default(true)
            .setting("json_decode_escapes")
    };
    [
        query("JsonQuery", |open| Query::bind(open, Form::Json))
            .summary("The selected value, as JSON."),
        query("JsonQueryString", |open| Query::bind(open, Form::String))
            .summary("The text of the selected string, or NULL for any other value.")
            .parameter(decode()),
        query("JsonQueryUnquoted", |open| Query::bind(open, Form::Unquoted))
            .summary("The text of the selected string, or any other value as JSON.")
            .parameter(decode()),
        unnest("JsonArrayUnnest", |open| Unnest::bind(open, Form::Json))
            .summary("A row for each element of an array, as JSON."),
        unnest("JsonArrayUnnestStrings", |open| Unnest::bind(open, Form::String))
            .summary("A row for each element: a string's text, or NULL for any other value.")
            .parameter(decode()),
        unnest("JsonArrayUnnestUnquoted", |open| Unnest::bind(open, Form::Unquoted))
            .summary("A row for each element: a string's text, or any other value as JSON.")
            .parameter(decode()),
    ]
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Json,
    String,
    Unquoted,
}

/// Writes a found value in one of the three forms.
struct Writer {
    form: Form,
    decode: bool,
    scratch: Vec<u8>,
}

impl Writer {
    fn new(open: &Open<'_>, form: Form) -> Result<Self> {
        let decode = form != Form::Json && open.required("decode_escapes")?;
        Ok(Self { form, decode, scratch: Vec::new() })
    }

    #[inline(always)]
    fn write(&mut self, found: Option<(&str, Found)>, row: usize, rows: &mut Rows) -> Result<()> {
        let put = match found {
            Some((json, Found { range, has_escapes })) => {
                let unquotes = self.form != Form::Json && json.as_bytes()[range.start] == b'"';
                match (unquotes, self.form) {
                    (true, _) if has_escapes && self.decode => {
                        self.write_decoded(&json[range], rows)
                    }
                    (false, Form::String) => rows.put_null(0),
                    _ => rows.put_utf8(
                        0,
                        json,
                        range.start + usize::from(unquotes),
                        range.end - usize::from(unquotes),
                    ),
                }
            }
            None => rows.put_null(0),
        };
        put.and_then(|()| rows.finish_row(Span::at(row)))
            .map_err(|fault| Error::internal(fault.reason))
    }

    #[inline(never)]
    fn write_decoded(&mut self, quoted: &str, rows: &mut Rows) -> Result<(), Fault> {
        match unquote(quoted.as_bytes(), &mut self.scratch) {
            Some(text) => rows.put_bytes(0, text),
            None => rows.put_null(0),
        }
    }
}

fn bound(open: &Open<'_>, function: impl Function + 'static) -> Result<Bound> {
    let columns = vec![Column::new(&open.request.function, DataType::Text)];
    Ok(Bound { function: Box::new(function), columns })
}

struct Query {
    selector: Chosen,
    writer: Writer,
}

enum Chosen {
    Constant(Repeated),
    ForEachRow(Selector),
}

impl Query {
    fn bind(open: &Open<'_>, form: Form) -> Result<Bound> {
        let selector = match open.constant(1) {
            Some(text) => Chosen::Constant(Repeated::new(Selector::new(text.as_bytes()))),
            None => Chosen::ForEachRow(Selector::new(b"")),
        };
        bound(open, Self { selector, writer: Writer::new(open, form)? })
    }
}

impl Function for Query {
    fn call(
        &mut self,
        length: usize,
        arguments: &[Values<'_>],
        rows: &mut Rows,
    ) -> Result<Progress> {
        let [documents, selectors] = arguments else {
            return Err(Error::parameter("expected a document and a selector"));
        };
        for row in 0..length {
            if rows.is_full() {
                return Ok(Progress::full(row));
            }
            if let Some(later) = documents.bytes((row + PREFETCH_ROWS).min(length - 1)) {
                simd::prefetch(&later[..later.len().min(PREFETCH_BYTES)]);
            }
            let found = documents.text(row).and_then(|json| {
                let found = match &mut self.selector {
                    Chosen::Constant(repeated) => repeated.find(json.as_bytes()),
                    Chosen::ForEachRow(selector) => {
                        selector.replace(selectors.bytes(row)?);
                        selector.find(json.as_bytes())
                    }
                };
                Some((json, found?))
            });
            self.writer.write(found, row, rows)?;
        }
        Ok(Progress::done(length))
    }
}

struct Unnest {
    writer: Writer,
    /// Where the last call stopped, inside the array that is now the first row.
    resume_at: Option<usize>,
}

impl Unnest {
    fn bind(open: &Open<'_>, form: Form) -> Result<Bound> {
        bound(open, Self { writer: Writer::new(open, form)?, resume_at: None })
    }
}

impl Function for Unnest {
    fn call(
        &mut self,
        length: usize,
        arguments: &[Values<'_>],
        rows: &mut Rows,
    ) -> Result<Progress> {
        let [documents] = arguments else { return Err(Error::parameter("expected a document")) };
        for row in 0..length {
            let Some(json) = documents.text(row) else { continue };
            let resumed = self.resume_at.take().map(|at| Elements::resume(json.as_bytes(), at));
            let Some(mut elements) = resumed.or_else(|| Elements::new(json.as_bytes())) else {
                continue;
            };
            while let Some(element) = elements.find_next() {
                self.writer.write(Some((json, element)), row, rows)?;
                if rows.is_full() {
                    self.resume_at = Some(elements.position());
                    return Ok(Progress::full(row));
                }
            }
        }
        Ok(Progress::done(length))
    }
}
