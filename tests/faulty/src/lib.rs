//! A plugin for tests of the sandbox. It goes round the SDK, so that it can return what the SDK
//! never would. Each function misbehaves as its parameter `how` says.
#![cfg(target_arch = "wasm32")]

mod faults;

use std::cell::Cell;

use faults::Fault;
use penstock_sdk::contract::{self, Array, Binding, Field, Filtered, OpenRequest, Reject, Rows};
use penstock_sdk::guest::bindings;
use penstock_sdk::guest::bindings::exports::penstock::plugin::{
    describe, filter, function, parser, splitter,
};
use penstock_sdk::guest::bindings::exports::penstock::rewriter::rewriter;
use penstock_sdk::guest::bindings::penstock::plugin::types::Frames;
use penstock_sdk::{
    Column, DataType, Definition, Error, Library, Parameter, Progress, Result, Shape, Span,
};

struct Faulty;
bindings::export!(Faulty with_types_in bindings);

impl describe::Guest for Faulty {
    fn describe() -> contract::Library {
        use DataType::*;
        let text = || Column::new("text", Text);
        let exact = Numeric { precision: 12, scale: 3 };
        let types = [
            Boolean,
            DataType::INTEGER,
            Float,
            exact,
            Text,
            Binary,
            Date,
            Time,
            Timestamp,
            TimestampTz,
            Interval,
            Uuid,
        ];
        let columns =
            (1..).zip(types).map(|(number, each)| Column::new(format!("c{number}"), each));
        let definitions = [
            Definition::message_filter("Faulty", |_| unreachable!()),
            Definition::message_filter("Poisoned", |_| unreachable!()).stateless(),
            Definition::filter("Unmarked", |_| unreachable!())
                .input(Shape::Messages)
                .output(Shape::Stream),
            Definition::message_parser("FaultyParser", |_| unreachable!()).input(Shape::Messages),
            Definition::message_parser("PoisonedParser", |_| unreachable!()).stateless(),
            Definition::parser("Overrunning", |_| unreachable!()).splitter(|_| unreachable!()),
            Definition::scalar("FaultyFunction", |_| unreachable!()).argument(text()),
            Definition::scalar("Counter", |_| unreachable!())
                .argument(text())
                .property("volatile", true),
            Definition::table("FaultyRows", |_| unreachable!()).argument(text()),
            columns.fold(Definition::table("Mirror", |_| unreachable!()), Definition::argument),
        ];
        let with_faults = |definition: Definition| {
            definition
                .parameter(Parameter::text("how", "The fault.").with_default(""))
                .parameter(
                    Parameter::bytes("on", "The start of what sets it off.").with_default(""),
                )
                .parameter(
                    Parameter::text("token", "A secret, or what to reach for.")
                        .with_default("")
                        .secret(),
                )
        };
        definitions
            .map(with_faults)
            .into_iter()
            .fold(Library::new("faulty", "1.0.0"), Library::with)
            .describe()
    }
}

fn messages(input: &Frames) -> impl Iterator<Item = &[u8]> {
    let starts = [0].into_iter().chain(input.ends.iter().copied());
    starts.zip(&input.ends).map(|(start, &end)| &input.data[start as usize..end as usize])
}

impl filter::Guest for Faulty {
    type Instance = Fault;
}

impl filter::GuestInstance for Fault {
    fn open(request: OpenRequest) -> Result<filter::Instance> {
        Self::new(&request).map(filter::Instance::new)
    }

    fn process(&self, input: Frames) -> Result<Filtered> {
        messages(&input).try_for_each(|message| self.strike(message))?;
        let count = input.ends.len();
        let sources = (0..count).map(Span::at).collect();
        let mut filtered = Filtered {
            data: input.data,
            ends: input.ends,
            sources,
            progress: Progress::done(count),
            ..Filtered::default()
        };
        let reject = |source: Span| Reject {
            source,
            reason: format!("no good with {}", self.token),
            data: None,
        };
        match &*self.how {
            _ if self.function == "Unmarked" => {
                (filtered.ends, filtered.sources) = Default::default()
            }
            "ends" => filtered.ends[0] = u32::MAX,
            "sources" => filtered.sources[0] = Span::at(count),
            "endless-output" => {
                filtered = Filtered {
                    data: vec![b'x'; 1 << 20],
                    ends: vec![1 << 20],
                    sources: vec![Span::at(0)],
                    progress: Progress::full(0),
                    ..Filtered::default()
                };
            }
            "huge-output" => filtered.data.resize(12 << 20, 0),
            "endless-rejects" => filtered.rejects = vec![reject(Span::new(0, count)); 50_000],
            "reject" => filtered.rejects.extend(filtered.sources.first().copied().map(reject)),
            _ => {}
        }
        Ok(filtered)
    }
}

/// Gives each value back as the first column's text, and then spoils that.
fn echo<'a>(fault: &Fault, values: impl Iterator<Item = &'a [u8]>) -> Result<Rows> {
    let values = values
        .map(|value| fault.strike(value).map(|()| Some(value)))
        .collect::<Result<Vec<_>>>()?;
    let (count, mut array) = (values.len(), Array::pack("u", values.into_iter()));
    let (mut sources, mut progress): (Vec<_>, _) =
        ((0..count).map(Span::at).collect(), Progress::done(count));
    match &*fault.how {
        "offsets" => array.offsets[count] += 1000,
        "length" => array.length += 1,
        "row-count" => drop(sources.pop()),
        "utf-8" => array.values[0] = 0xFF,
        "validity" => {
            (array.length, array.validity, sources) = (64, vec![0], vec![Span::at(0); 64])
        }
        "endless-output" => (sources, progress) = (vec![Span::at(0); count], Progress::full(0)),
        _ => {}
    }
    Ok(Rows { columns: vec![array], sources, progress, ..Rows::default() })
}

impl parser::Guest for Faulty {
    type Instance = Fault;
}

impl parser::GuestInstance for Fault {
    fn open(request: OpenRequest) -> Result<parser::Instance> {
        Self::new(&request).map(parser::Instance::new)
    }

    fn process(&self, input: Frames) -> Result<Rows> {
        echo(self, messages(&input))
    }
}

struct Bound {
    fault: Fault,
    name: String,
    counted: Cell<u64>,
}

impl function::Guest for Faulty {
    type Instance = Bound;
}

impl function::GuestInstance for Bound {
    fn open(request: OpenRequest) -> Result<(function::Instance, Binding)> {
        let bound =
            Self { fault: Fault::new(&request)?, name: request.function, counted: Cell::new(0) };
        let columns: Vec<Field> = match &*bound.fault.how {
            "wide" => vec![
                Column { width: Some(u32::MAX), ..Column::new("wide", DataType::PaddedBinary) }
                    .to_field(),
            ],
            _ => request.columns,
        };
        Ok((function::Instance::new(bound), Binding { columns, properties: Vec::new() }))
    }

    fn call(&self, length: u32, arguments: Vec<Array>) -> Result<Rows> {
        let length = length as usize;
        let text = |row: usize| {
            arguments[0].bytes(row.min(arguments[0].length as usize - 1)).unwrap_or_default()
        };
        match &*self.name {
            "Mirror" => Ok(Rows {
                columns: arguments,
                sources: (0..length).map(Span::at).collect(),
                progress: Progress::done(length),
                ..Rows::default()
            }),
            "Counter" => {
                let next = |_| self.counted.replace(self.counted.get() + 1).to_string();
                echo(
                    &self.fault,
                    (0..length).map(next).collect::<Vec<_>>().iter().map(String::as_bytes),
                )
            }
            _ => echo(&self.fault, (0..length).map(text)),
        }
    }
}

impl rewriter::Guest for Faulty {
    fn rewrite(_: contract::Scan) -> Result<contract::Rewritten> {
        Err(Error::internal("it describes no rewriter"))
    }
}

impl splitter::Guest for Faulty {
    type Instance = Self;
}

/// It says that a record ends beyond the data.
impl splitter::GuestInstance for Faulty {
    fn open(_: OpenRequest) -> Result<Option<splitter::Instance>> {
        Ok(Some(splitter::Instance::new(Self)))
    }

    fn preamble(&self, _: Vec<u8>) -> Option<u32> {
        Some(0)
    }

    fn record_end(&self, _: Vec<u8>, _: bool) -> Option<u32> {
        Some(u32::MAX)
    }
}
