//! One version of a library: its description, its code and its limits.

use std::sync::Arc;

use penstock_sdk::contract;

use crate::code::Code;
use crate::sandbox::Links;
use crate::{Failure, Kind, Limits, Plugin, description};

#[derive(Clone)]
pub struct Library {
    /// What errors call it.
    pub name: String,
    pub limits: Limits,
    /// SHA-256 of the component. It is empty for a library that is linked in.
    pub(crate) digest: String,
    pub(crate) described: Arc<contract::Library>,
    pub(crate) native: Option<Arc<penstock_sdk::Library>>,
    pub(crate) code: Arc<Code>,
}

impl Library {
    pub fn digest(&self) -> &str {
        &self.digest
    }

    pub fn described(&self) -> &contract::Library {
        &self.described
    }

    /// What [`Runtime::stored`](crate::Runtime::stored) takes.
    pub fn description_json(&self) -> String {
        description::to_json(&self.described)
    }

    pub fn links(&self) -> Result<Links, Failure> {
        Ok(self.code.component()?.links())
    }

    /// Call this before the stored code is deleted, for the statements that still use this version.
    pub fn hold_code(&self) -> Result<(), Failure> {
        self.code.hold()
    }

    /// Its functions, under their own names. They run natively if there is a native build.
    pub fn plugins(&self) -> Vec<Plugin> {
        let library = Arc::new(self.clone());
        let plugin = |(index, description): (usize, &contract::Description)| {
            Some(Plugin {
                name: description.name.as_str().into(),
                kind: Kind::named(&description.kind)?,
                is_native: self.native.is_some(),
                library: library.clone(),
                index,
            })
        };
        self.described.functions.iter().enumerate().filter_map(plugin).collect()
    }
}
