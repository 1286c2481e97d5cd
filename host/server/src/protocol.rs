//! What Penstock's own client asks beside statements. A request is a query that holds a backslash
//! and JSON, and its answer is one value of JSON.

use penstock_core::{ClientEnvironment, LoadSpec};
use penstock_guess::{LoadRequest, NewTable};
use serde::{Deserialize, Serialize};

/// The startup parameter by which Penstock's own client asks for the shell's results and requests.
pub(crate) const OWN_CLIENT: (&str, &str) = ("penstock.protocol", "2");

/// But for the first and the last, each is the method of [`Link`](penstock_sql::Link) with that name.
#[derive(Deserialize, Serialize)]
pub(crate) enum Request {
    Adopt(ClientEnvironment),
    Names,
    MaskSecrets(String),
    HasSecret(String),
    StoreSecrets(String, String),
    Propose(Box<LoadRequest>),
    CreateTable(Box<NewTable>),
    Load(Box<LoadSpec>),
    CheckLoad(Box<LoadSpec>, bool),
    HasExternalTable(penstock_core::Name),
    Service(String),
}
