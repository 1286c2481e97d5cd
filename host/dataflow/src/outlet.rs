//! The way from a chain to the queue, on which output can be held back.
//!
//! A load that commits in mid-stream may only do so at the end of a message after which no stage
//! holds input. What comes after the last such end waits here. After a crash it is read again.

use std::cell::RefCell;
use std::sync::Arc;

use penstock_core::{Origin, Place};
use penstock_runtime::show_size;

use crate::LoadError;
use crate::queue::{Delivery, Queue};

const MAX_TAIL_BYTES: usize = 64 << 20;

pub(crate) struct Outlet<'a> {
    pub queue: &'a Queue,
    pub place: &'a Arc<Place>,
    pub tail: Option<&'a RefCell<Tail>>,
}

/// What a chain has given since it last held no input.
#[derive(Default)]
pub(crate) struct Tail {
    first: Option<i64>,
    deliveries: Vec<Delivery>,
    /// Past the limit all of it goes on, and the chain must be clean by the commit.
    bytes: usize,
}

impl Tail {
    pub(crate) fn start(&self, place: &Place) -> Result<Option<i64>, LoadError> {
        match self.first {
            Some(first) if self.bytes > MAX_TAIL_BYTES => Err(LoadError::Source(format!(
                "{}: from there on no message ends where a record does, within the limit of {} that \
                 can wait for a commit",
                place.at(Origin::exactly(first)),
                show_size(MAX_TAIL_BYTES as u64)
            ))),
            first => Ok(first),
        }
    }
}

impl Outlet<'_> {
    pub(crate) fn note_messages(&self, positions: &[i64], bytes: usize) -> Result<(), LoadError> {
        let Some((tail, &first)) = self.tail.zip(positions.first()) else { return Ok(()) };
        tail.borrow_mut().first.get_or_insert(first);
        self.deliver(Delivery {
            read: (positions.len() as u64, bytes as u64),
            ..Delivery::default()
        })
    }

    pub(crate) fn deliver(&self, mut delivery: Delivery) -> Result<(), LoadError> {
        let Some(mut tail) = self.tail.map(RefCell::borrow_mut) else {
            return self.queue.deliver(delivery);
        };
        delivery.account = Some(self.place.clone());
        tail.bytes += size_of::<Delivery>() + delivery.size();
        tail.deliveries.push(delivery);
        if tail.bytes > MAX_TAIL_BYTES { self.empty(&mut tail) } else { Ok(()) }
    }

    /// Call it whenever no stage holds input.
    pub(crate) fn release(&self) -> Result<(), LoadError> {
        let Some(mut tail) = self.tail.map(RefCell::borrow_mut) else { return Ok(()) };
        (tail.first, tail.bytes) = (None, 0);
        self.empty(&mut tail)
    }

    fn empty(&self, tail: &mut Tail) -> Result<(), LoadError> {
        tail.deliveries.drain(..).try_for_each(|delivery| self.queue.deliver(delivery))
    }
}
