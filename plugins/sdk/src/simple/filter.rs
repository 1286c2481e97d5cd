//! A filter as a verdict on each message.

use crate::{
    Definition, Filter, Input, Message, Output, Parameters, Progress, Reason, Result, Shape,
};

pub trait SimpleFilter: Parameters {
    /// An error rejects the message, and the load goes on.
    fn filter(&self, message: &[u8]) -> Result<Verdict, Reason>;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    Keep,
    Replace(Vec<u8>),
    /// Any number of messages in its place.
    Several(Vec<Vec<u8>>),
    /// The load counts the message as dropped.
    Drop,
}

impl Output {
    /// Gives what a verdict makes of a message.
    #[inline]
    pub fn give(&mut self, verdict: Result<Verdict, Reason>, message: Message<'_>) {
        let mut give = |data: &[u8]| {
            self.write(data);
            self.end(message.source);
        };
        match verdict {
            Ok(Verdict::Keep) => give(message.data),
            Ok(Verdict::Replace(data)) => give(&data),
            Ok(Verdict::Several(all)) => all.iter().for_each(|data| give(data)),
            Ok(Verdict::Drop) => {}
            Err(Reason(reason)) => self.reject(message.source, reason),
        }
    }
}

impl Definition {
    pub fn simple_filter<T: SimpleFilter>(name: &str) -> Self {
        Self::filter(name, |open| Ok(Box::new(Each(T::read(&open.request.arguments)?))))
            .input(Shape::Messages)
            .output(Shape::Messages)
            .stateless()
            .parameters::<T>()
    }
}

struct Each<T>(T);

impl<T: SimpleFilter> Filter for Each<T> {
    fn process(&mut self, input: &Input<'_>, output: &mut Output) -> Result<Progress> {
        // Kept messages that follow each other are copied in one step.
        let (mut kept, mut are_all_kept) = (0..0, true);
        let progress = input.each_message(|message| {
            let verdict = self.0.filter(message.data);
            let end = kept.end + message.data.len();
            if let Ok(Verdict::Keep) = verdict {
                kept.end = end;
                output.end_after(kept.len(), message.source);
                return Ok(false);
            }
            are_all_kept = false;
            output.write(&input.data[std::mem::replace(&mut kept, end..end)]);
            output.give(verdict, message);
            Ok(output.is_full())
        });
        if are_all_kept {
            output.write_all(&input.data[kept])
        } else {
            output.write(&input.data[kept])
        }
        progress
    }
}
