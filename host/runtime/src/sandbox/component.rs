//! Calls into a compiled component. Each open plugin has an instance and a store of its own.

use std::sync::Arc;

use penstock_core::Result;
use penstock_sdk::contract::{
    self, Array, Binding, Filtered, OpenRequest, Properties, Property, Rewritten, Scan,
};
use penstock_sdk::{Input, Progress, Span, Values};
use wasmtime::Store;
use wasmtime::component::{Func, Instance, InstancePre, Lift, ResourceAny};

use super::bindings::exports::penstock::plugin::{describe, filter, function, parser, splitter};
use super::bindings::exports::penstock::rewriter::rewriter;
use super::bindings::penstock::plugin::types;
use super::bindings::{BorrowedArray, BorrowedInput};
use super::store::{LimitedStore, State};
use super::{Links, cannot_load};
use crate::context::Imports;
use crate::{Failure, Kind};

pub(crate) struct Component(pub(super) InstancePre<State>);

pub(crate) struct Sandboxed<Exports> {
    limited: LimitedStore,
    exports: Exports,
    resource: ResourceAny,
}

pub(crate) type SandboxedFilter = Sandboxed<filter::Guest>;
pub(crate) type SandboxedParser = Sandboxed<parser::Guest>;
pub(crate) type SandboxedSplitter = Sandboxed<splitter::Guest>;
pub(crate) type SandboxedFunction = Sandboxed<function::Guest>;

pub(super) fn links(component: &wasmtime::component::Component) -> Links {
    let engine = component.engine();
    let named = component.component_type();
    Links {
        imports: named.imports(engine).map(|(name, _)| name.to_owned()).collect(),
        exports: named.exports(engine).map(|(name, _)| name.to_owned()).collect(),
    }
}

impl Component {
    pub(crate) fn links(&self) -> Links {
        links(self.0.component())
    }

    /// Fails unless it exports the interface of each function that it describes.
    pub(crate) fn check_exports(&self, described: &contract::Library) -> Result<(), Failure> {
        for contract::Description { name, kind, .. } in &described.functions {
            let found = match Kind::named(kind) {
                Some(Kind::Filter) => filter::GuestIndices::new(&self.0).map(drop),
                Some(Kind::Parser) => parser::GuestIndices::new(&self.0).map(drop),
                Some(Kind::Rewriter) => rewriter::GuestIndices::new(&self.0).map(drop),
                _ => function::GuestIndices::new(&self.0).map(drop),
            };
            found
                .map_err(|error| Failure::Load(format!("it describes {name}, but has {error}")))?;
        }
        Ok(())
    }

    pub(crate) fn describe(&self, imports: &Arc<Imports>) -> Result<contract::Library, Failure> {
        let indices = describe::GuestIndices::new(&self.0).map_err(cannot_load)?;
        let (mut limited, exports) =
            self.start(imports, |store, instance| indices.load(store, instance))?;
        Ok(limited.call(|store| exports.call_describe(store))?.into())
    }

    pub(crate) fn open_filter(
        &self,
        request: OpenRequest,
        imports: &Arc<Imports>,
    ) -> Result<SandboxedFilter, Failure> {
        let indices = filter::GuestIndices::new(&self.0).map_err(cannot_load)?;
        let (mut limited, exports) =
            self.start(imports, |store, instance| indices.load(store, instance))?;
        let resource = reported(
            limited.call(|store| exports.instance().call_open(store, &implying(request)))?,
        )?;
        Ok(Sandboxed { limited, exports, resource })
    }

    pub(crate) fn open_parser(
        &self,
        request: OpenRequest,
        imports: &Arc<Imports>,
    ) -> Result<SandboxedParser, Failure> {
        let indices = parser::GuestIndices::new(&self.0).map_err(cannot_load)?;
        let (mut limited, exports) =
            self.start(imports, |store, instance| indices.load(store, instance))?;
        let resource = reported(
            limited.call(|store| exports.instance().call_open(store, &implying(request)))?,
        )?;
        Ok(Sandboxed { limited, exports, resource })
    }

    pub(crate) fn open_function(
        &self,
        request: OpenRequest,
        imports: &Arc<Imports>,
    ) -> Result<(SandboxedFunction, Binding), Failure> {
        let indices = function::GuestIndices::new(&self.0).map_err(cannot_load)?;
        let (mut limited, exports) =
            self.start(imports, |store, instance| indices.load(store, instance))?;
        let (resource, binding) = reported(
            limited.call(|store| exports.instance().call_open(store, &implying(request)))?,
        )?;
        Ok((Sandboxed { limited, exports, resource }, binding.into()))
    }

    pub(crate) fn open_splitter(
        &self,
        request: OpenRequest,
        imports: &Arc<Imports>,
    ) -> Result<Option<SandboxedSplitter>, Failure> {
        let indices = splitter::GuestIndices::new(&self.0).map_err(cannot_load)?;
        let (mut limited, exports) =
            self.start(imports, |store, instance| indices.load(store, instance))?;
        let resource =
            reported(limited.call(|store| exports.instance().call_open(store, &request.into()))?)?;
        Ok(resource.map(|resource| Sandboxed { limited, exports, resource }))
    }

    pub(crate) fn rewrite(&self, scan: Scan, imports: &Arc<Imports>) -> Result<Rewritten, Failure> {
        let indices = rewriter::GuestIndices::new(&self.0).map_err(cannot_load)?;
        let (mut limited, exports) =
            self.start(imports, |store, instance| indices.load(store, instance))?;
        Ok(reported(limited.call(|store| exports.call_rewrite(store, &scan.into()))?)?.into())
    }

    /// Instantiates the component, which runs its start-up code, and binds one interface.
    fn start<Exports>(
        &self,
        imports: &Arc<Imports>,
        bind: impl FnOnce(&mut Store<State>, &Instance) -> wasmtime::Result<Exports>,
    ) -> Result<(LimitedStore, Exports), Failure> {
        let mut limited = LimitedStore::new(self.0.engine(), imports);
        let instance = limited.call(|store| self.0.instantiate(store))?;
        let exports = limited.call(|store| Ok(bind(store, &instance)))?.map_err(cannot_load)?;
        Ok((limited, exports))
    }
}

fn reported<T>(result: Result<T, types::Error>) -> Result<T, Failure> {
    result.map_err(|error| Failure::Error(error.into()))
}

impl<Exports> Sandboxed<Exports> {
    fn call_process<Output: Lift + 'static>(
        &mut self,
        process: Func,
        input: &Input<'_>,
    ) -> Result<Output, Failure> {
        let (result,) = self.limited.call(|store| {
            process.typed(&*store)?.call(store, (self.resource, BorrowedInput::from(input)))
        })?;
        reported(result)
    }
}

/// A request that lets its results leave out their sources.
fn implying(mut request: OpenRequest) -> types::OpenRequest {
    request.properties.push(Property::new("implied-sources", true));
    request.into()
}

/// Puts back the sources that a result has left out. `length` is that of the input.
fn restore(
    sources: &mut Vec<Span>,
    progress: Progress,
    properties: &mut Vec<Property>,
    length: usize,
) {
    if properties.value("sources") == Some("implied") {
        *sources = (0..length.min(progress.consumed as usize)).map(Span::at).collect();
        properties.retain(|property| property.name != "sources");
    }
}

impl SandboxedFilter {
    pub(crate) fn process(
        &mut self,
        input: &Input<'_>,
        length: usize,
    ) -> Result<Filtered, Failure> {
        let process = *self.exports.instance().func_process().func();
        let mut filtered: Filtered = self.call_process::<filter::Filtered>(process, input)?.into();
        restore(&mut filtered.sources, filtered.progress, &mut filtered.properties, length);
        Ok(filtered)
    }
}

fn with_sources(rows: types::Rows, length: usize) -> contract::Rows {
    let mut rows = contract::Rows::from(rows);
    restore(&mut rows.sources, rows.progress, &mut rows.properties, length);
    rows
}

impl SandboxedParser {
    pub(crate) fn process(
        &mut self,
        input: &Input<'_>,
        length: usize,
    ) -> Result<contract::Rows, Failure> {
        let process = *self.exports.instance().func_process().func();
        Ok(with_sources(self.call_process(process, input)?, length))
    }
}

impl SandboxedFunction {
    pub(crate) fn call(
        &mut self,
        length: usize,
        arguments: &[Values<'_>],
    ) -> Result<contract::Rows, Failure> {
        let pack = |values: &Values<'_>| match *values {
            Values::Array(_) => Array::default(),
            Values::Text(values) => Array::pack_texts(values),
        };
        let packed: Vec<_> = arguments.iter().map(pack).collect();
        let arrays = arguments.iter().zip(&packed).map(|(values, packed)| match *values {
            Values::Array(array) => BorrowedArray::from(array),
            Values::Text(_) => packed.into(),
        });
        let (arrays, call) =
            (arrays.collect::<Vec<_>>(), *self.exports.instance().func_call().func());
        let (result,) = self.limited.call(|store| {
            call.typed(&*store)?.call(store, (self.resource, length as u32, &arrays[..]))
        })?;
        Ok(with_sources(reported(result)?, length))
    }
}

impl SandboxedSplitter {
    pub(crate) fn preamble(&mut self, start: &[u8]) -> Result<Option<usize>, Failure> {
        let length = self
            .limited
            .call(|store| self.exports.instance().call_preamble(store, self.resource, start))?;
        Ok(length.map(|length| length as usize))
    }

    pub(crate) fn record_end(
        &mut self,
        data: &[u8],
        is_last: bool,
    ) -> Result<Option<usize>, Failure> {
        let end = self.limited.call(|store| {
            self.exports.instance().call_record_end(store, self.resource, data, is_last)
        })?;
        Ok(end.map(|end| end as usize))
    }
}
