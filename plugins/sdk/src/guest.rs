//! The component's exports, in terms of a [`Library`].

use std::cell::RefCell;
use std::marker::PhantomData;
use std::sync::Arc;

use bindings::exports::penstock::plugin::{describe, filter, function, parser, splitter};
use bindings::exports::penstock::rewriter::rewriter;
use bindings::penstock::plugin::{host, state, tables, types};

pub use crate::allocator::FreeLists;
use crate::contract::{
    self, Array, Binding, Filtered, OpenRequest, Properties, Property, Rewritten, Scan,
};
use crate::{
    FilterInstance, Flow, FunctionInstance, Host, Input, Library, Open, ParserInstance, Progress,
    Result, Span, Splitter, Values,
};

#[allow(clippy::undocumented_unsafe_blocks, reason = "generated code")]
pub mod bindings {
    wit_bindgen::generate!({
        path: ["wit/plugin", "wit/rewriter", "wit/sdk"],
        world: "penstock:sdk/with-splitter",
        generate_all,
        pub_export_macro: true,
        with: {
            "penstock:plugin/types@1.1.0/argument": crate::contract::Argument,
            "penstock:plugin/types@1.1.0/array": crate::contract::Array,
            "penstock:plugin/types@1.1.0/error": crate::contract::Error,
            "penstock:plugin/types@1.1.0/field": crate::contract::Field,
            "penstock:plugin/types@1.1.0/open-request": crate::contract::OpenRequest,
            "penstock:plugin/types@1.1.0/progress": crate::contract::Progress,
            "penstock:plugin/types@1.1.0/property": crate::contract::Property,
            "penstock:plugin/types@1.1.0/reject": crate::contract::Reject,
            "penstock:plugin/types@1.1.0/rows": crate::contract::Rows,
            "penstock:plugin/types@1.1.0/span": crate::contract::Span,
            "penstock:plugin/types@1.1.0/warning": crate::contract::Warning,
            "penstock:plugin/describe@1.1.0/description": crate::contract::Description,
            "penstock:plugin/describe@1.1.0/library": crate::contract::Library,
            "penstock:plugin/describe@1.1.0/parameter": crate::contract::Parameter,
            "penstock:plugin/filter@1.1.0/filtered": crate::contract::Filtered,
            "penstock:plugin/function@1.1.0/binding": crate::contract::Binding,
            "penstock:rewriter/rewriter@1.1.0/node": crate::contract::Node,
            "penstock:rewriter/rewriter@1.1.0/rewritten": crate::contract::Rewritten,
            "penstock:rewriter/rewriter@1.1.0/scan": crate::contract::Scan,
        },
    });
}

/// What [`export!`](crate::export) implements.
pub trait Plugin: 'static {
    fn library() -> Library;
}

pub struct Component<P>(PhantomData<P>);

pub struct Instance<P, T> {
    inner: RefCell<T>,
    may_imply_sources: bool,
    plugin: PhantomData<P>,
}

impl<P, T> Instance<P, T> {
    fn new(inner: T, request: &OpenRequest) -> Self {
        let may_imply_sources = request.properties.is_set("implied-sources");
        Self { inner: RefCell::new(inner), may_imply_sources, plugin: PhantomData }
    }

    /// Leaves out the sources of a result that has one output for each input. The host reads such a list slowly.
    fn imply(&self, sources: &mut Vec<Span>, progress: Progress, properties: &mut Vec<Property>) {
        let is_own = |all: bool, (index, span): (usize, &Span)| all & (*span == Span::at(index));
        if self.may_imply_sources
            && sources.len() == progress.consumed as usize
            && sources.iter().enumerate().fold(true, is_own)
        {
            sources.clear();
            properties.push(Property::new("sources", "implied"));
        }
    }

    fn finish(&self, mut rows: contract::Rows) -> contract::Rows {
        self.imply(&mut rows.sources, rows.progress, &mut rows.properties);
        rows
    }
}

struct Imports;

impl Host for Imports {
    fn log(&self, level: &str, message: &str) {
        host::log(level, message);
    }

    fn lookup(&self, kind: &str, key: &str) -> Result<Option<Vec<u8>>> {
        host::lookup(kind, key)
    }

    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        state::get(key)
    }

    fn set(&self, key: &[u8], value: Option<&[u8]>) {
        state::set(key, value);
    }

    fn first(&self, from: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
        state::first(from)
    }

    fn find(&self, table: &str, column: &str, keys: &[&str]) -> Vec<Option<String>> {
        tables::find(table, column, &keys.iter().map(|&key| key.to_owned()).collect::<Vec<_>>())
    }
}

/// The plugin's library. From here on, a panic's message reaches the host before the trap.
fn start<P: Plugin>() -> Library {
    std::panic::set_hook(Box::new(|panic| host::log("panic", &panic.to_string())));
    P::library()
}

fn open(request: &OpenRequest) -> Open<'_> {
    Open { request, host: Arc::new(Imports) }
}

fn borrow(frames: &types::Frames) -> Input<'_> {
    let flow = match frames.flow {
        types::Flow::More => Flow::More,
        types::Flow::Pause => Flow::Pause,
        types::Flow::End => Flow::End,
    };
    Input { data: &frames.data, ends: &frames.ends, nulls: &frames.nulls, side: &frames.side, flow }
}

impl<P: Plugin> describe::Guest for Component<P> {
    fn describe() -> contract::Library {
        start::<P>().describe()
    }
}

impl<P: Plugin> filter::Guest for Component<P> {
    type Instance = Instance<P, FilterInstance>;
}

impl<P: Plugin> filter::GuestInstance for Instance<P, FilterInstance> {
    fn open(request: OpenRequest) -> Result<filter::Instance> {
        Ok(filter::Instance::new(Self::new(start::<P>().open_filter(&open(&request))?, &request)))
    }

    fn process(&self, input: types::Frames) -> Result<Filtered> {
        let mut filtered = self.inner.borrow_mut().process(&borrow(&input))?;
        self.imply(&mut filtered.sources, filtered.progress, &mut filtered.properties);
        Ok(filtered)
    }
}

impl<P: Plugin> parser::Guest for Component<P> {
    type Instance = Instance<P, ParserInstance>;
}

impl<P: Plugin> parser::GuestInstance for Instance<P, ParserInstance> {
    fn open(request: OpenRequest) -> Result<parser::Instance> {
        Ok(parser::Instance::new(Self::new(start::<P>().open_parser(&open(&request))?, &request)))
    }

    fn process(&self, input: types::Frames) -> Result<contract::Rows> {
        Ok(self.finish(self.inner.borrow_mut().process(&borrow(&input))?))
    }
}

impl<P: Plugin> splitter::Guest for Component<P> {
    type Instance = Instance<P, Box<dyn Splitter>>;
}

impl<P: Plugin> splitter::GuestInstance for Instance<P, Box<dyn Splitter>> {
    fn open(request: OpenRequest) -> Result<Option<splitter::Instance>> {
        let opened = start::<P>().open_splitter(&open(&request))?;
        Ok(opened.map(|inner| splitter::Instance::new(Self::new(inner, &request))))
    }

    fn preamble(&self, start: Vec<u8>) -> Option<u32> {
        self.inner.borrow().preamble(&start).map(|length| length as u32)
    }

    fn record_end(&self, data: Vec<u8>, is_last: bool) -> Option<u32> {
        let splitter = self.inner.borrow();
        let end =
            if is_last { splitter.last_record_end(&data) } else { splitter.record_end(&data) };
        end.map(|end| end as u32)
    }
}

impl<P: Plugin> function::Guest for Component<P> {
    type Instance = Instance<P, FunctionInstance>;
}

impl<P: Plugin> function::GuestInstance for Instance<P, FunctionInstance> {
    fn open(request: OpenRequest) -> Result<(function::Instance, Binding)> {
        let (instance, binding) = start::<P>().open_function(&open(&request))?;
        Ok((function::Instance::new(Self::new(instance, &request)), binding))
    }

    fn call(&self, length: u32, arguments: Vec<Array>) -> Result<contract::Rows> {
        let texts: Vec<_> = arguments
            .iter()
            .map(|array| (array.format == "u").then(|| array.texts_of_host()))
            .collect();
        let values = arguments
            .iter()
            .zip(&texts)
            .map(|(array, texts)| texts.as_deref().map_or(Values::Array(array), Values::Text));
        Ok(self.finish(self.inner.borrow_mut().call(length as usize, &values.collect::<Vec<_>>())?))
    }
}

impl<P: Plugin> rewriter::Guest for Component<P> {
    fn rewrite(scan: Scan) -> Result<Rewritten> {
        start::<P>().rewrite(&scan, &Imports)
    }
}
