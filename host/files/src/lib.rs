//! Local files and standard input as sources.

mod feed;
mod source;

pub use feed::{Fed, Feed, Inline};
pub use source::{FileSource, StreamSource};
