//! Files, wherever they lie, and standard input as sources.

mod columnar;
mod connector;
mod cutters;
mod damage;
mod decoding;
mod feed;
mod places;
mod resume;
mod settings;
mod source;
mod spread;

pub use columnar::{ColumnarFormat, ColumnarSource, FileColumn};
pub use connector::{FileConnector, encoding};
pub use cutters::Cutter;
pub use decoding::default_decoding;
pub use feed::{Feed, Inline, Waiting, skip_blanks_after_marker};
pub use places::{
    File, Stamp, Unpacker, find, is_beside_data, matching, object_store, partition_names,
    partition_value, store_failure, with_folder_as_pattern,
};
pub use resume::is_being_written;
pub use settings::Settings;
pub use source::{FileInput, StreamSource, unreadable};
pub use spread::{FileSource, Turns};
