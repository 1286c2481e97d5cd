//! The pipeline behind the server's stream protocol.
//!
//! The server pushes buffers and must never be kept waiting; the pipeline pulls from a source. So
//! the pipeline runs on its own threads, and each call of the server hands over what it can.

use std::collections::VecDeque;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, SendTimeoutError, Sender, bounded};
use penstock_core::{Cancel, Place};
use penstock_dataflow::{
    Event, LoadError, Next, Opened, Piece, Plan, Reader, Scan, Source, SourceInput,
};
use penstock_sdk::{Column, Shape};
use penstock_udx::Log;

use crate::Result;
use crate::bridge::Moved;
use crate::intake::Shapes;

/// The longest that a call of the server waits, for output and for room for its input.
const TIMEOUT: Duration = Duration::from_millis(50);
const INPUT_TIMEOUT: Duration = Duration::from_millis(5);

const NAME: &str = "the input";

pub(crate) struct Load {
    scan: Scan,
    /// There is none once the pipeline takes no more.
    sender: Option<Sender<Event>>,
    waiting: VecDeque<Event>,
    shape: Shape,
    messages: i64,
}

impl Load {
    pub(crate) fn start(mut plan: Plan, shapes: Shapes, log: &Log) -> Result<Self> {
        shapes.fit(&mut plan)?;
        let shape = shapes.offered;
        let (sender, events) = bounded(4);
        let scan = log.scan(plan.context.cancel.clone(), move |target| {
            let mut source = Fed { shape, events };
            let report = penstock_dataflow::run(&plan, &mut source, target, &mut |_| {});
            report.map_err(|error| match error {
                LoadError::Rejected(reject) => format!(
                    "{}: {reject}; a filter cannot reject in Vertica, but on_reject='log' goes on without it",
                    reject.stage
                ),
                other => other.to_string(),
            })
        })?;
        Ok(Self { sender: Some(sender), shape, ..Self::of(scan) })
    }

    /// One that has a source of its own.
    pub(crate) fn of(scan: Scan) -> Self {
        Self { scan, sender: None, waiting: VecDeque::new(), shape: Shape::Stream, messages: 0 }
    }

    /// Takes all of a stream, and of messages those that are whole.
    pub(crate) fn feed(&mut self, data: &[u8], lengths: &[u64], is_last: bool) -> Result<Moved> {
        let moved = match self.shape {
            Shape::Messages => self.feed_messages(data, lengths),
            Shape::Stream => {
                let piece = |part: &[u8]| Piece { data: part.to_vec(), ..Piece::default() };
                let pieces = data.chunks(Piece::BYTES).map(piece);
                self.waiting.extend(pieces.map(|piece| Event::Data(0, piece)));
                Moved { bytes: data.len(), lengths: 0 }
            }
        };
        let is_all = (moved.bytes, moved.lengths) == (data.len(), lengths.len());
        if !is_all && (is_last || self.shape == Shape::Stream) {
            let message = self.messages + 1;
            return Err(format!("{NAME}: its bytes and its lengths disagree at message {message}"));
        }
        if is_last {
            self.waiting.extend([Event::End(0), Event::Done]);
        }
        Ok(moved)
    }

    fn feed_messages(&mut self, data: &[u8], lengths: &[u64]) -> Moved {
        let (mut moved, mut piece) = (Moved::default(), Piece::default());
        for &length in lengths {
            let Some(message) = data[moved.bytes..].get(..length as usize) else { break };
            moved = Moved { bytes: moved.bytes + message.len(), lengths: moved.lengths + 1 };
            self.messages += 1;
            piece.data.extend_from_slice(message);
            piece.ends.push(piece.data.len() as u32);
            piece.positions.push(self.messages);
            if piece.data.len() >= Piece::BYTES || piece.ends.len() >= Piece::MESSAGES {
                self.waiting.push_back(Event::Data(0, std::mem::take(&mut piece)));
            }
        }
        self.waiting.extend((!piece.ends.is_empty()).then_some(Event::Data(0, piece)));
        moved
    }

    /// Gives `None` when it needs more input.
    pub(crate) fn next(&mut self) -> Result<Option<Next>> {
        while let Some(sender) = &self.sender {
            match self.scan.next(Duration::ZERO)? {
                Next::Idle => {}
                output => return Ok(Some(output)),
            }
            let Some(event) = self.waiting.pop_front() else { return Ok(None) };
            let is_last = matches!(event, Event::Done);
            match sender.send_timeout(event, INPUT_TIMEOUT) {
                Ok(()) if !is_last => {}
                Err(SendTimeoutError::Timeout(event)) => {
                    self.waiting.push_front(event);
                    return Ok(Some(Next::Idle));
                }
                _ => self.sender = None,
            }
        }
        self.scan.next(TIMEOUT).map(Some)
    }
}

#[derive(Clone)]
struct Fed {
    shape: Shape,
    events: Receiver<Event>,
}

impl Source for Fed {
    fn name(&self) -> &str {
        NAME
    }

    fn shape(&self) -> Shape {
        self.shape
    }

    fn open(&mut self, _: &[Column], _: &Cancel) -> std::result::Result<Opened<'_>, LoadError> {
        // Messages are a microbatch from the middle of a partition, so they have no header.
        let input = match self.shape {
            Shape::Messages => SourceInput::new(Place::Records(NAME.into()), false),
            Shape::Stream => SourceInput::new(Place::File(NAME.into()), true),
        };
        Ok(Opened { inputs: vec![input], readers: vec![Box::new(self.clone())], total: None })
    }
}

impl Reader for Fed {
    fn next(&mut self) -> std::result::Result<Event, LoadError> {
        match self.events.recv_timeout(TIMEOUT) {
            Ok(event) => Ok(event),
            Err(RecvTimeoutError::Timeout) => Ok(Event::Idle),
            Err(RecvTimeoutError::Disconnected) => Err(LoadError::Cancelled),
        }
    }
}
