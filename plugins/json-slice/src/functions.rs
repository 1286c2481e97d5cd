//! `JsonQuery`, `JsonArrayUnnest`, and their forms that take the quotes off strings.

use penstock_sdk::{
    Bound, Column, DataType, Definition, Error, Fault, Function, Open, Parameter, Progress, Result,
    Rows, Span, Values,
};

use crate::{Elements, Selector, unquote};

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

    #[inline]
    fn write(&mut self, value: Option<&[u8]>, row: usize, rows: &mut Rows) -> Result<()> {
        let text = match (value, self.form) {
            (_, Form::Json) => value,
            (Some(quoted @ [b'"', ..]), _) if self.decode => unquote(quoted, &mut self.scratch),
            (Some([b'"', inner @ .., _]), _) => Some(inner),
            (_, Form::String) => None,
            (_, Form::Unquoted) => value,
        };
        // Bytes that are not UTF-8 are malformed JSON, and so NULL.
        let put = text.is_some_and(|text| rows.put_bytes(0, text).is_ok());
        let finished = if put { Ok(()) } else { rows.put_null(0) };
        let failed = |fault: Fault| Error::internal(fault.reason);
        finished.and_then(|()| rows.finish_row(Span::at(row))).map_err(failed)
    }
}

fn bound(open: &Open<'_>, function: impl Function + 'static) -> Result<Bound> {
    let columns = vec![Column::new(&open.request.function, DataType::Text)];
    Ok(Bound { function: Box::new(function), columns })
}

struct Query {
    selector: Selector,
    is_constant: bool,
    writer: Writer,
}

impl Query {
    fn bind(open: &Open<'_>, form: Form) -> Result<Bound> {
        let constant = open.constant(1);
        let selector = Selector::new(constant.unwrap_or_default().as_bytes());
        bound(
            open,
            Self { selector, is_constant: constant.is_some(), writer: Writer::new(open, form)? },
        )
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
            let has_selector = self.is_constant
                || selectors.bytes(row).map(|text| self.selector.replace(text)).is_some();
            let json = documents.bytes(row).filter(|_| has_selector);
            self.writer.write(json.and_then(|json| self.selector.select(json)), row, rows)?;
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
            let elements = documents.bytes(row).and_then(|json| match self.resume_at.take() {
                Some(at) => Some(Elements::resume(json, at)),
                None => Elements::new(json),
            });
            let Some(mut elements) = elements else { continue };
            while let Some(element) = elements.next() {
                self.writer.write(Some(element), row, rows)?;
                if rows.is_full() {
                    self.resume_at = Some(elements.position());
                    return Ok(Progress::full(row));
                }
            }
        }
        Ok(Progress::done(length))
    }
}
