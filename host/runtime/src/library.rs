//! One version of a library: its description, its code and its limits.

use std::sync::Arc;

use penstock_core::{Cancel, Result};
use penstock_sdk::contract;

use crate::code::Code;
use crate::sandbox::Links;
use crate::{Failure, Limits, stored};

/// One version of a library of plugins: its description, its code and its limits.
#[derive(Clone)]
pub struct Library {
    /// The library's name in errors.
    pub name: String,
    pub limits: Limits,
    /// SHA-256 of the component. It is empty for a library that is linked in.
    pub(crate) digest: String,
    pub(crate) described: Arc<contract::Library>,
    pub(crate) native: Option<Arc<penstock_sdk::Library>>,
    pub(crate) code: Arc<Code>,
}

impl Library {
    /// The component's SHA-256, in hexadecimal. It is empty for a library that is linked in.
    pub fn digest(&self) -> &str {
        &self.digest
    }

    /// The library's description of itself and its functions.
    pub fn described(&self) -> &contract::Library {
        &self.described
    }

    /// The description as JSON, for a catalog to store and
    /// [`Runtime::stored`](crate::Runtime::stored) to read.
    pub fn description_json(&self) -> String {
        stored::to_json(&self.described)
    }

    /// The interfaces that the component imports and exports. This compiles the component.
    pub fn links(&self) -> Result<Links, Failure> {
        Ok(self.code.component(&Cancel::default())?.links())
    }

    /// Fetches the component's bytes now. Call this before the stored code is deleted, for the
    /// statements that still use this version.
    pub fn hold_code(&self) -> Result<(), Failure> {
        self.code.hold()
    }
}
