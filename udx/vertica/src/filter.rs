//! `WasmFilter` and the two Kafka filters: a load whose parser only collects the filter's output.

use std::sync::LazyLock;

use arrow_array::cast::AsArray;
use arrow_array::{Array, BinaryArray};
use penstock_dataflow::{Next, Plan, Step};
use penstock_runtime::{Kind, Mode, Plugin, Runtime};
use penstock_sdk::{
    self as sdk, Column, DataType, Definition, Error, Input, Library, Progress, Rows, Shape, Span,
};
use penstock_udx::Log;

use crate::bridge::{Filtered, Moved, State, Statement};
use crate::intake::{Intake, Shapes};
use crate::load::Load;
use crate::statement::{Handle, built_in, required};
use crate::{Result, guarded};

pub(crate) struct Filter {
    plan: Plan,
    intake: Intake,
    log: Log,
    load: Option<Load>,
    gives_lengths: bool,
    /// Messages, or parts of a stream. The first `written` bytes of the first have been given.
    output: BinaryArray,
    written: usize,
}

pub(crate) fn open_filter(statement: &Statement, handle: &Handle) -> Result<Box<Filter>> {
    guarded(|| {
        let (step, on_reject) = match &*statement.function {
            "WasmFilter" => (
                statement.named_step(Kind::Filter)?,
                required::<String>(&statement.arguments()?, "on_reject")?,
            ),
            _ => (statement.own_step()?, "fail".into()),
        };
        let reject_limit = match &*on_reject.to_lowercase() {
            "fail" => Some(1),
            "log" => None,
            _ => return Err("on_reject must be 'fail' or 'log'".into()),
        };
        let intake = Intake::new(statement, &step)?;
        let plan = Plan {
            filters: vec![step],
            columns: vec![Column::new("output", DataType::Binary).into()],
            reject_limit,
            context: handle.context(),
            ..Plan::default()
        };
        let (log, output) = (handle.log.clone(), BinaryArray::new_null(0));
        Ok(Box::new(Filter {
            plan,
            intake,
            log,
            load: None,
            gives_lengths: false,
            output,
            written: 0,
        }))
    })
}

impl Filter {
    pub(crate) fn feed(&mut self, data: &[u8], lengths: &[u64], is_last: bool) -> Result<Moved> {
        guarded(|| {
            if self.load.is_none()
                && let Some(shapes) = self.intake.shapes(data, lengths, is_last)?
            {
                self.load = Some(self.start(shapes)?);
            }
            self.load.as_mut().map_or(Ok(Moved::default()), |it| it.feed(data, lengths, is_last))
        })
    }

    fn start(&mut self, shapes: Shapes) -> Result<Load> {
        let plugin = &self.plan.filters[0].plugin;
        let gives_messages = plugin.output(shapes.taken) == Shape::Messages;
        self.gives_lengths = match (shapes.offered, shapes.taken) {
            // The lines of a file stay lines.
            (Shape::Stream, Shape::Messages) => false,
            // Such a filter marks the end of each message's output.
            (Shape::Messages, Shape::Messages) => gives_messages || plugin.is_stateless(),
            _ => gives_messages,
        };
        let plugin = if self.gives_lengths { built_in("KafkaParser")? } else { &*PARTS }.clone();
        let plan =
            Plan { parser: Some(Step { plugin, arguments: Vec::new() }), ..self.plan.clone() };
        Load::start(plan, shapes, &self.log)
    }

    pub(crate) fn give(&mut self, data: &mut [u8], lengths: &mut [u64]) -> Result<Filtered> {
        guarded(|| {
            let written = match self.gives_lengths {
                true => self.write_messages(data, lengths),
                false => self.write_stream(data),
            };
            if !self.output.is_empty() {
                return Ok(Filtered { state: State::Full, written });
            }
            let state = match self.load.as_mut().map_or(Ok(None), Load::next)? {
                None => State::Hungry,
                Some(Next::Done) => State::Done,
                Some(Next::Idle) => State::Busy,
                Some(Next::Rows(rows)) => {
                    self.output = rows.column(0).as_binary().clone();
                    State::Busy
                }
                Some(Next::Rejects(rejects)) => {
                    for reject in rejects {
                        self.log.add(format!("{} leaves out {reject}", reject.stage));
                    }
                    State::Busy
                }
            };
            Ok(Filtered { state, written })
        })
    }

    /// Only whole ones. If none fits an empty buffer, the server offers a larger one.
    fn write_messages(&mut self, data: &mut [u8], lengths: &mut [u64]) -> Moved {
        let mut moved = Moved::default();
        for (message, length) in self.output.iter().flatten().zip(lengths) {
            let Some(room) = data[moved.bytes..].get_mut(..message.len()) else { break };
            room.copy_from_slice(message);
            *length = message.len() as u64;
            moved = Moved { bytes: moved.bytes + message.len(), lengths: moved.lengths + 1 };
        }
        self.output = self.output.slice(moved.lengths, self.output.len() - moved.lengths);
        moved
    }

    fn write_stream(&mut self, data: &mut [u8]) -> Moved {
        let offsets = self.output.value_offsets();
        let (start, end) = (offsets[0] as usize, offsets[self.output.len()] as usize);
        let rest = &self.output.value_data()[start + self.written..end];
        let bytes = rest.len().min(data.len());
        data[..bytes].copy_from_slice(&rest[..bytes]);
        self.written += bytes;
        if bytes == rest.len() {
            (self.output, self.written) = (BinaryArray::new_null(0), 0);
        }
        Moved { bytes, lengths: 0 }
    }
}

/// A parser that makes a row of whatever part of a stream it is given.
static PARTS: LazyLock<Plugin> = LazyLock::new(|| {
    let definition = Definition::parser("Parts", |_| Ok(Box::new(Parts)));
    let runtime = Runtime::without_signals(Mode::Native, None);
    let runtime = runtime.with_native(Library::new("Parts", "1.0.0").with(definition));
    runtime.find("Parts").expect("it has just been added").clone()
});

struct Parts;

impl sdk::Parser for Parts {
    fn process(&mut self, input: &Input<'_>, rows: &mut Rows) -> sdk::Result<Progress> {
        if !input.data.is_empty() {
            let whole = Span::new(0, input.data.len());
            let row = rows.put_bytes(0, input.data).and_then(|()| rows.finish_row(whole));
            row.map_err(|fault| Error::internal(fault.reason))?;
        }
        Ok(Progress::done(input.data.len()))
    }
}
