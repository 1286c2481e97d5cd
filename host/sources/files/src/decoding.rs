//! How a file is decoded where the user has not said.

use penstock_dataflow::Plan;
use penstock_decode::{Compression, Decoding, Encoding};
use penstock_sdk::Shape;

/// How a plan's files are decoded where the user has not said. A user's plugin that reads a stream
/// may want the very bytes, so for it nothing is detected.
pub fn default_decoding(plan: &Plan) -> Decoding {
    let first = plan.steps().next().map(|step| &step.plugin);
    let wants_bytes =
        first.is_some_and(|it| !it.is_built_in() && it.input(Shape::Stream) == Shape::Stream);
    Decoding {
        compression: wants_bytes.then_some(Compression::None),
        encoding: wants_bytes.then_some(Encoding::UTF8),
    }
}
