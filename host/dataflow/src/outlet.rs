//! The way from a chain to the queue, on which output can be held back.
//!
//! A load that commits in mid-stream may only do so at the end of a message after which no stage
//! holds input. What comes after the last such end waits here. After a crash it is read again.

use std::cell::RefCell;
use std::sync::Arc;

use penstock_core::{Origin, Place, Result};
use penstock_runtime::show_size;

use crate::error::LoadError;
use crate::queue::{Delivery, Queue};

const MAX_HELD_BYTES: usize = 64 << 20;

/// Where a chain's stages deliver their output.
pub(crate) struct Outlet<'a> {
    pub queue: &'a Queue,
    pub place: &'a Arc<Place>,
    pub held: Option<&'a RefCell<HeldOutput>>,
}

/// The output that a chain has given since it last held no input.
#[derive(Default)]
pub(crate) struct HeldOutput {
    /// The offset of the first message since then.
    first: Option<i64>,
    deliveries: Vec<Delivery>,
    /// The size of that output. Past the limit it goes to the queue, and the chain must then hold no
    /// input by the commit.
    bytes: usize,
}

impl HeldOutput {
    pub(crate) fn start(&self, place: &Place) -> Result<Option<i64>, LoadError> {
        match self.first {
            Some(first) if self.bytes > MAX_HELD_BYTES => Err(LoadError::Source(format!(
                "{}: from there on no message ends where a record does, within the limit of {} that \
                 can wait for a commit",
                place.at(Origin::exactly(first)),
                show_size(MAX_HELD_BYTES as u64)
            ))),
            first => Ok(first),
        }
    }
}

impl Outlet<'_> {
    pub(crate) fn note_messages(&self, positions: &[i64], bytes: usize) -> Result<(), LoadError> {
        let Some((held, &first)) = self.held.zip(positions.first()) else { return Ok(()) };
        held.borrow_mut().first.get_or_insert(first);
        self.deliver(Delivery {
            read: (positions.len() as u64, bytes as u64),
            ..Delivery::default()
        })
    }

    pub(crate) fn deliver(&self, mut delivery: Delivery) -> Result<(), LoadError> {
        let Some(mut held) = self.held.map(RefCell::borrow_mut) else {
            return self.queue.deliver(delivery);
        };
        delivery.account = Some(self.place.clone());
        held.bytes += size_of::<Delivery>() + delivery.size();
        held.deliveries.push(delivery);
        if held.bytes > MAX_HELD_BYTES { self.flush(&mut held) } else { Ok(()) }
    }

    /// Passes the held output on to the queue. Call this whenever no stage holds input.
    pub(crate) fn release(&self) -> Result<(), LoadError> {
        let Some(mut held) = self.held.map(RefCell::borrow_mut) else { return Ok(()) };
        (held.first, held.bytes) = (None, 0);
        self.flush(&mut held)
    }

    fn flush(&self, held: &mut HeldOutput) -> Result<(), LoadError> {
        held.deliveries.drain(..).try_for_each(|delivery| self.queue.deliver(delivery))
    }
}
