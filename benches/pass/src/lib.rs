//! A filter that keeps every message, written as a user would write it.

use penstock_sdk::{Definition, Library, Parameters, Reason, SimpleFilter, Verdict};

/// Keeps every message.
#[derive(Parameters)]
struct Pass;

impl SimpleFilter for Pass {
    fn filter(&self, message: &[u8]) -> Result<Verdict, Reason> {
        std::hint::black_box(message);
        Ok(Verdict::Keep)
    }
}

pub fn library() -> Library {
    Library::new("pass", "1.0.0").with(Definition::simple_filter::<Pass>("Pass"))
}

penstock_sdk::export!(library);
