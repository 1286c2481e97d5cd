//! Asks a parser where its files may be cut, and checks what it says.

use penstock_core::Result;
use penstock_sdk::Open;
use penstock_sdk::contract::{OpenRequest, Properties};

use crate::check::require;
use crate::instance::{Build, Guard, Twin};
use crate::sandbox::SandboxedSplitter;
use crate::{Context, Failure, Plugin, PluginError};

/// A running instance of the WIT's `splitter`.
pub struct Splitter {
    guard: Guard,
    twin: Twin<dyn penstock_sdk::Splitter, SandboxedSplitter>,
}

impl Plugin {
    /// There is none unless the parser has one, for this request.
    pub fn open_splitter(
        &self,
        mut request: OpenRequest,
        context: &Context,
    ) -> Result<Option<Splitter>, PluginError> {
        if !self.description().properties.is_set("splitter") {
            return Ok(None);
        }
        request.function.clone_from(&self.description().name);
        let guard = self.guard(&request.arguments, context);
        let twin = guard.call(|| {
            Ok(match self.build(context)? {
                Build::Native(library) => library
                    .open_splitter(&Open { request: &request, host: guard.imports.clone() })?
                    .map(Twin::Native),
                Build::Sandboxed(component) => component
                    .open_splitter(request.clone(), &guard.imports)?
                    .map(|opened| Twin::Sandboxed(opened.into())),
            })
        })?;
        Ok(twin.map(|twin| Splitter { guard, twin }))
    }
}

impl Splitter {
    /// The length of what each parser must read first. `None` means that the file cannot be cut.
    pub fn preamble(&mut self, start: &[u8]) -> Result<Option<usize>, PluginError> {
        self.guard.call(|| match &mut self.twin {
            Twin::Native(splitter) => inside(splitter.preamble(start), start),
            Twin::Sandboxed(splitter) => inside(splitter.preamble(start)?, start),
        })
    }

    /// Where the last whole record ends. With `is_last`, nothing has been written after the data yet.
    pub fn record_end(&mut self, data: &[u8], is_last: bool) -> Result<Option<usize>, PluginError> {
        self.guard.call(|| match &mut self.twin {
            Twin::Native(splitter) if is_last => inside(splitter.last_record_end(data), data),
            Twin::Native(splitter) => inside(splitter.record_end(data), data),
            Twin::Sandboxed(splitter) => inside(splitter.record_end(data, is_last)?, data),
        })
    }
}

fn inside(place: Option<usize>, data: &[u8]) -> Result<Option<usize>, Failure> {
    require(place <= Some(data.len()), "its splitter cuts outside its input").map(|()| place)
}
