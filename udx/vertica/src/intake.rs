//! In which shape a filter or parser gets what the server offers.
//!
//! The server does not say what came before. Lengths on the side channel are those of a source's
//! messages, or the marks of a filter that has made a stream of them.

use penstock_dataflow::{Plan, Step};
use penstock_sdk::Shape;
use penstock_sdk::contract::Argument;

use crate::Result;
use crate::bridge::Statement;
use crate::statement::{built_in, optional};

pub(crate) struct Intake {
    /// There is none for a plugin that takes either, unless the statement says.
    wanted: Option<Shape>,
    takes_either: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Shapes {
    pub offered: Shape,
    pub taken: Shape,
}

impl Intake {
    pub(crate) fn new(statement: &Statement, Step { plugin, .. }: &Step) -> Result<Self> {
        let own = plugin.input(Shape::Stream);
        let takes_either = own != plugin.input(Shape::Messages);
        let wanted = match optional::<String>(&statement.arguments()?, "input")?.as_deref() {
            None => (!takes_either).then_some(own),
            Some(_) if !takes_either => {
                return Err(format!(
                    "input does not apply: {} takes only {}",
                    plugin.name(),
                    own.name()
                ));
            }
            Some("messages") => Some(Shape::Messages),
            Some("stream") => Some(Shape::Stream),
            Some(_) => return Err("input must be 'messages' or 'stream'".into()),
        };
        Ok(Self { wanted, takes_either })
    }

    /// The first bytes tell, since a message's length comes no later than they do.
    pub(crate) fn shapes(
        &self,
        data: &[u8],
        lengths: &[u64],
        is_last: bool,
    ) -> Result<Option<Shapes>> {
        let (offered, likely) = match lengths.first() {
            None if data.is_empty() && !is_last => return Ok(None),
            None => (Shape::Stream, Shape::Stream),
            Some(&length) if length.min(4) > data.len() as u64 && !is_last => return Ok(None),
            Some(&length) => {
                // That is what `KafkaInsertLengths` makes of a message.
                let prefix = data.first_chunk().map(|it| u64::from(u32::from_be_bytes(*it)) + 4);
                (
                    Shape::Messages,
                    if prefix == Some(length) { Shape::Stream } else { Shape::Messages },
                )
            }
        };
        let taken = self.wanted.unwrap_or(likely);
        if self.takes_either
            && (offered, taken) == (Shape::Stream, Shape::Messages)
            && !data.is_empty()
        {
            return Err("input is 'messages', but this load carries no lengths".into());
        }
        Ok(Some(Shapes { offered, taken }))
    }
}

impl Shapes {
    /// Puts a filter first that turns the end of each message into a stop, where one is needed.
    pub(crate) fn fit(self, plan: &mut Plan) -> Result<()> {
        if (self.offered, self.taken) == (Shape::Messages, Shape::Stream) {
            let arguments = vec![Argument { name: "delimiter".into(), value: Some(Vec::new()) }];
            let plugin = built_in("KafkaInsertDelimiters")?.clone();
            plan.filters.insert(0, Step { plugin, arguments });
        }
        Ok(())
    }
}
