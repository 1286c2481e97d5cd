//! What every part of the host has in common. It knows no wasmtime and no database.

mod batches;
mod cancel;
mod changes;
mod database_files;
mod environment;
mod limits;
mod origin;
mod permissions;
mod suggest;
mod warning;

pub use batches::{Check, DELETED, INTERNAL_MARK, UPSERT_STAGE, internal_name};
pub use cancel::Cancel;
pub use changes::Changes;
pub use database_files::{DatabaseFiles, create_output, identity};
pub use environment::{ClientEnvironment, Confinement, SecretLookup};
pub use limits::lowered_limit;
pub use origin::{Origin, Place, Reject};
pub use permissions::{apply_user_umask, narrow_umask, user_umask};
pub use suggest::did_you_mean;
pub use warning::{Severity, Warning, Warnings};
