//! Vertica's functions between text and other types, which column expressions lean on.

mod numbers;

use penstock_sdk::convert::{Cause, Style, Template};
use penstock_sdk::{
    Bound, Column, DataType, Definition, Error, Function, Library, Open, Progress, Result, Rows,
    Span, Values, each_row,
};

/// The engine has a `TO_TIMESTAMP` of its own, so a call with a template is given this name.
pub const TO_TIMESTAMP: &str = "TO_TIMESTAMP_NTZ";

pub fn library() -> Library {
    let text = |name: &str| Column::new(name, DataType::Text);
    let templated = |name: &str, summary: &str, bind| {
        Definition::scalar(name, bind)
            .summary(summary)
            .argument(text("value"))
            .argument(text("template"))
    };
    let definitions = [
        templated("TO_DATE", "Reads a date by a template.", |open| {
            bind(open, DataType::Date, read_date)
        }),
        templated(TO_TIMESTAMP, "Reads a timestamp by a template.", |open| {
            bind(open, DataType::Timestamp, read_moment)
        }),
        templated("TO_TIMESTAMP_TZ", "Reads a timestamp with a zone by a template.", |open| {
            bind(open, DataType::TimestampTz, read_moment)
        }),
        templated("TO_CHAR", "Writes a date, a time or a number by a template.", |open| {
            bind(open, DataType::Text, write)
        }),
        templated("TO_NUMBER", "Reads a number by a template.", |open| {
            bind(open, DataType::Float, |template| {
                let template = numbers::Template::new(template)?;
                Ok(Box::new(move |text| template.read(text).map(Vec::from)))
            })
        }),
        Definition::scalar("HEX_TO_BINARY", |open| {
            bind(open, DataType::Binary, |_| {
                Ok(Box::new(|text| {
                    let mut bytes = Vec::new();
                    Style::Hex.respell(text.as_bytes(), &mut bytes).map(|()| bytes)
                }))
            })
        })
        .summary("The bytes that hexadecimal digits stand for.")
        .argument(text("digits")),
    ];
    let library = Library::new("ConversionsLib", env!("CARGO_PKG_VERSION"));
    definitions.into_iter().fold(library, Library::with)
}

#[cfg(feature = "component")]
penstock_sdk::export!(library);

/// Gives a result in the spelling that its column reads.
type Convert = Box<dyn Fn(&str) -> Result<Vec<u8>, Cause> + Send>;

/// Checks a template.
type Prepare = fn(&str) -> Result<Convert, String>;

fn read_moment(template: &str) -> Result<Convert, String> {
    let template = Template::for_reading(template)?;
    Ok(Box::new(move |text| template.read(text.as_bytes(), true).map(Vec::from)))
}

fn read_date(template: &str) -> Result<Convert, String> {
    let read = read_moment(template)?;
    Ok(Box::new(move |text| {
        let moment = read(text)?;
        let era: &[u8] = if moment.ends_with(b" BC") { b" BC" } else { b"" };
        Ok([moment.split(|&byte| byte == b' ').next().unwrap_or_default(), era].concat())
    }))
}

/// A template with a `9` or a `0` and no pattern of dates is one for numbers.
fn write(template: &str) -> Result<Convert, String> {
    if let Some(number) =
        numbers::Template::new(template).ok().filter(|_| template.contains(['9', '0']))
    {
        return Ok(Box::new(move |text| number.write(text).map(Vec::from)));
    }
    let template = Template::new(template)?;
    Ok(Box::new(move |text| template.write(text.as_bytes()).map(Vec::from)))
}

fn bind(open: &Open<'_>, result: DataType, prepare: Prepare) -> Result<Bound> {
    let mut function = Conversion { prepare, last: None };
    if let Some(template) = open.constant(1) {
        function.prepared(template)?;
    }
    Ok(Bound { function: Box::new(function), columns: vec![Column::new("result", result)] })
}

struct Conversion {
    prepare: Prepare,
    last: Option<(String, Convert)>,
}

impl Conversion {
    fn prepared(&mut self, template: &str) -> Result<&Convert> {
        let wrong = |cause: String| Error::parameter(format!("the template '{template}': {cause}"));
        let last = match self.last.take().filter(|(last, _)| last == template) {
            Some(last) => last,
            None => (template.to_owned(), (self.prepare)(template).map_err(wrong)?),
        };
        Ok(&self.last.insert(last).1)
    }
}

impl Function for Conversion {
    fn call(
        &mut self,
        length: usize,
        arguments: &[Values<'_>],
        rows: &mut Rows,
    ) -> Result<Progress> {
        each_row(length, rows, |row, rows| {
            let template = arguments.get(1).map_or(Some(""), |templates| templates.text(row));
            if let Some((text, template)) =
                arguments.first().and_then(|it| it.text(row)).zip(template)
            {
                let wrong = |cause: &str| {
                    let by = if template.is_empty() {
                        String::new()
                    } else {
                        format!(" by '{template}'")
                    };
                    Error::input(format!("cannot convert '{text:.60}'{by}: {cause}"))
                };
                let result = self.prepared(template)?(text).map_err(wrong)?;
                let put = rows.put_bytes(0, &result);
                // The text that was respelled is not the user's, and nor is the advice on its order.
                put.map_err(|fault| {
                    let cause = fault.reason.rsplit(": ").next().unwrap_or_default();
                    wrong(cause.split(" (").next().unwrap_or_default())
                })?;
            }
            rows.finish_row(Span::at(row)).map_err(|fault| Error::internal(fault.reason))
        })
    }
}
