//! What the plugins need inside another program's process, where there is no catalog and no
//! statement of ours: libraries are files, and a call of a plugin is text in a parameter.

mod choice;
mod libraries;
mod log;

pub use choice::{Choice, Fetch};
pub use libraries::{built_in, load};
pub use log::Log;

pub type Result<T> = std::result::Result<T, String>;
