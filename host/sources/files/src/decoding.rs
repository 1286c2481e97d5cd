//! How a file is decoded where the user has not said.

use penstock_dataflow::Plan;
use penstock_decode::{Compression, Decoding, Encoding};

/// How a plan's files are decoded where the user has not said. Nothing is detected for a plugin that wants
/// the very bytes.
pub fn default_decoding(plan: &Plan) -> Decoding {
    let wants_bytes = plan.steps().next().is_some_and(|step| step.plugin.wants_bytes());
    Decoding {
        compression: wants_bytes.then_some(Compression::None),
        encoding: wants_bytes.then_some(Encoding::BYTES),
    }
}
