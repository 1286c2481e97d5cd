//! `DropDuplicates(field='id', seconds=3600)`: keeps only the first message with each id, within a window.
//!
//! What it has seen is the host's state, which commits with the rows. So no restart, move or upgrade lets a duplicate in.

use penstock_sdk::{
    Context, ContextFilter, Definition, Host, Library, Parameters, Reason, Verdict, json,
};

pub fn library() -> Library {
    Library::new("drop-duplicates", env!("CARGO_PKG_VERSION"))
        .with(Definition::context_filter::<DropDuplicates>("DropDuplicates").keeps_state())
}

penstock_sdk::export!(library);

/// Drops a message whose id an earlier one of its partition had, within a window.
#[derive(Parameters)]
struct DropDuplicates {
    /// The member of a JSON message that is its id. By default that is its key, or else all of it.
    field: Option<String>,
    /// The window, by the messages' timestamps. Those of a file have none, and are remembered for good.
    #[parameter(default = 3600)]
    seconds: u64,
}

/// The state has two keys for each id: this and the id, and the next and the id's time and the id. The second kind is in the
/// order of the times.
const SEEN: &[u8] = b"i";
const BY_TIME: &[u8] = b"t";

impl ContextFilter for DropDuplicates {
    fn filter(&self, message: &[u8], context: &Context<'_>) -> Result<Verdict, Reason> {
        let id = match &self.field {
            Some(field) => json::member(message, field)
                .filter(|id| *id != b"null")
                .ok_or_else(|| format!("it has no member {field}"))?,
            None => context.key().unwrap_or(message),
        };
        let time = context.timestamp().map(|micros| micros.max(0).cast_unsigned());
        if let Some(time) = time {
            forget_before(
                time.saturating_sub(self.seconds.saturating_mul(1_000_000)),
                context.host,
            );
        }
        let seen = [SEEN, id].concat();
        if context.host.get(&seen).is_some() {
            return Ok(Verdict::Drop);
        }
        context.host.set(&seen, Some(b""));
        if let Some(time) = time {
            context.host.set(&[BY_TIME, &time.to_be_bytes(), id].concat(), Some(b""));
        }
        Ok(Verdict::Keep)
    }
}

fn forget_before(time: u64, host: &dyn Host) {
    let limit = [BY_TIME, &time.to_be_bytes()].concat();
    while let Some((key, _)) = host.first(BY_TIME).filter(|(key, _)| *key < limit) {
        host.set(&[SEEN, &key[limit.len()..]].concat(), None);
        host.set(&key, None);
    }
}
