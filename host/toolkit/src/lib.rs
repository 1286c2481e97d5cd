//! What `penstock plugin` does.  None of it needs a database or the source checkout.

mod bench;
mod build;
mod case;
mod columns;
mod diff;
mod embedded;
mod inspect;
mod messages;
mod project;
mod subject;
mod trial;

pub use bench::bench;
pub use case::{Case, Framing};
pub use diff::diff;
pub use inspect::inspect;
pub use project::{Language, Project, Template};
pub use subject::Subject;
pub use trial::test;

/// Why a `plugin` command failed. The text says what to do next, where there is something.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

type Result<T, E = Error> = std::result::Result<T, E>;

fn failed(cause: impl ToString) -> Error {
    Error(cause.to_string())
}

/// For `map_err`: the cause of failing to read or write a file.
fn cannot<E: std::fmt::Display>(verb: &str, path: &std::path::Path) -> impl FnOnce(E) -> Error {
    move |cause| Error(format!("cannot {verb} {}: {cause}", path.display()))
}
