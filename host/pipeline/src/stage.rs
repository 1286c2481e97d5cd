//! One filter's or parser's side of a chain: its input, and the account of what became of it.

use std::sync::Arc;

use penstock_runtime::{Failure, Plugin, PluginError, from_arrow};
use penstock_sdk::contract::{self, Array};
use penstock_sdk::{Flow, Progress, Shape, Span};

use crate::inbox::{Frames, Inbox};
use crate::ledger::Ledger;
use crate::queue::{Delivery, Queue};
use crate::{LoadError, Place, Reject};

/// The most input that a stage may leave unconsumed, and so the longest record of a stream.
const MAX_RECORD_BYTES: usize = 32 << 20;

/// The size at which a call should hand over its output.
pub(crate) const OUTPUT_BYTES: usize = 4 << 20;

/// The most that a stage may give while it consumes nothing, so that endless output ends.
const MAX_OUTPUT_WITHOUT_INPUT: usize = 1 << 30;

/// What every stage of a chain needs while it runs.
#[derive(Clone, Copy)]
pub(crate) struct Shared<'a> {
    pub place: &'a Arc<Place>,
    pub ledger: &'a Ledger,
    pub queue: &'a Queue,
}

pub(crate) struct Stage {
    pub plugin: Plugin,
    name: Arc<str>,
    pub inbox: Inbox,
    output_without_input: usize,
}

impl Stage {
    pub(crate) fn new(plugin: &Plugin, inbox: Inbox) -> Self {
        Self { plugin: plugin.clone(), name: plugin.name().into(), inbox, output_without_input: 0 }
    }

    /// Says whether the plugin should be called.
    pub(crate) fn receive(
        &mut self,
        mut frames: Frames,
        are_messages: bool,
        flow: Flow,
        shared: Shared<'_>,
    ) -> Result<bool, LoadError> {
        let keep_nulls = self.plugin.wants_tombstones() && self.inbox.shape() == Shape::Messages;
        if are_messages && let empty @ 1.. = frames.remove_empty(keep_nulls) {
            shared.queue.deliver(Delivery { empty, ..Delivery::default() })?;
        }
        self.inbox.push(frames, flow);
        let has_work = !self.inbox.is_empty() || flow != Flow::More;
        if !has_work {
            self.check_held(shared)?;
        }
        Ok(has_work)
    }

    pub(crate) fn side(&self, ledger: &Ledger) -> Vec<Array> {
        let mut found = None;
        let gather = |name: &str| {
            let found =
                found.get_or_insert_with(|| ledger.find(self.inbox.origins().iter().copied()));
            from_arrow(&ledger.gather(name, found), ledger.column(name).1.data_type)
        };
        self.plugin.side_columns().map(gather).collect()
    }

    pub(crate) fn failed(&mut self, error: PluginError, place: &Place) -> LoadError {
        let place = match self.inbox.length() {
            0 => format!("{place}: "),
            length => format!("{}: ", place.at(self.inbox.origin(Span::new(0, length)))),
        };
        LoadError::plugin(error, place)
    }

    fn reject(&mut self, reject: contract::Reject, place: &Arc<Place>) -> Reject {
        let contract::Reject { source, reason, data } = reject;
        self.inbox.answer([source].into_iter());
        let data = data.unwrap_or_else(|| self.inbox.bytes(source).to_vec());
        Reject {
            place: place.clone(),
            origin: self.inbox.origin(source),
            stage: self.name.clone(),
            data,
            reason,
        }
    }

    /// Ends a call that gave `delivery`, and says whether the plugin should be called again.
    pub(crate) fn settle(
        &mut self,
        call: Call,
        mut delivery: Delivery,
        flow: Flow,
        shared: Shared<'_>,
    ) -> Result<bool, LoadError> {
        let Call { rejects, progress, output_bytes, counts_drops } = call;
        delivery.rejects =
            rejects.into_iter().map(|reject| self.reject(reject, shared.place)).collect();

        // A call is charged for a full output, so that one which gives nothing ends too.
        let stalled = self.output_without_input + output_bytes.max(OUTPUT_BYTES);
        self.output_without_input =
            if progress.consumed == 0 && progress.more { stalled } else { 0 };
        if self.output_without_input > MAX_OUTPUT_WITHOUT_INPUT {
            let endless = Failure::Contract(
                "it keeps asking to be called again, and consumes no input".into(),
            );
            return Err(self.failed(self.plugin.error(endless), shared.place));
        }

        let dropped = self.inbox.consume(progress);
        delivery.dropped = counts_drops.then(|| (self.name.clone(), dropped));
        let unfinished = self.inbox.unfinished(flow).filter(|_| !progress.more);
        if let Some(source) = unfinished {
            let reason = "the input ends inside a record".into();
            delivery
                .rejects
                .push(self.reject(contract::Reject { source, reason, data: None }, shared.place));
            self.inbox.consume(Progress::done(source.end as usize));
        }
        shared.queue.deliver(delivery)?;
        let has_work = progress.more || (unfinished.is_some() && !self.inbox.is_empty());
        if !has_work {
            self.check_held(shared)?;
        }
        Ok(has_work)
    }

    fn check_held(&mut self, shared: Shared<'_>) -> Result<(), LoadError> {
        if self.inbox.held_bytes() <= MAX_RECORD_BYTES {
            return Ok(());
        }
        let place = shared.place.at(self.inbox.origin(Span::at(0)));
        Err(LoadError::RecordTooLong { place, limit: MAX_RECORD_BYTES })
    }
}

/// What a call returned beside its output.
pub(crate) struct Call {
    pub rejects: Vec<contract::Reject>,
    pub progress: Progress,
    pub output_bytes: usize,
    /// Whether a message that nothing names was dropped, or may yet be part of later output.
    pub counts_drops: bool,
}
