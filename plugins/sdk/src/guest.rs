//! The component's exports, in terms of a [`Library`].

use std::cell::RefCell;
use std::marker::PhantomData;
use std::sync::Arc;

use bindings::exports::penstock::plugin::{describe, filter, function, parser};
use bindings::exports::penstock::rewriter::rewriter;
use bindings::penstock::plugin::{host, types};

use crate::contract::{self, Array, Binding, Filtered, OpenRequest, Rewritten, Scan};
use crate::{
    FilterInstance, Flow, FunctionInstance, Host, Input, Library, Open, ParserInstance, Result,
    Values,
};

#[allow(clippy::undocumented_unsafe_blocks, reason = "generated code")]
pub mod bindings {
    wit_bindgen::generate!({
        path: ["wit/plugin", "wit/rewriter", "wit/sdk"],
        world: "penstock:sdk/all-kinds",
        generate_all,
        pub_export_macro: true,
        with: {
            "penstock:plugin/types@1.0.0/argument": crate::contract::Argument,
            "penstock:plugin/types@1.0.0/array": crate::contract::Array,
            "penstock:plugin/types@1.0.0/error": crate::contract::Error,
            "penstock:plugin/types@1.0.0/field": crate::contract::Field,
            "penstock:plugin/types@1.0.0/open-request": crate::contract::OpenRequest,
            "penstock:plugin/types@1.0.0/progress": crate::contract::Progress,
            "penstock:plugin/types@1.0.0/property": crate::contract::Property,
            "penstock:plugin/types@1.0.0/reject": crate::contract::Reject,
            "penstock:plugin/types@1.0.0/rows": crate::contract::Rows,
            "penstock:plugin/types@1.0.0/span": crate::contract::Span,
            "penstock:plugin/types@1.0.0/warning": crate::contract::Warning,
            "penstock:plugin/describe@1.0.0/description": crate::contract::Description,
            "penstock:plugin/describe@1.0.0/library": crate::contract::Library,
            "penstock:plugin/describe@1.0.0/parameter": crate::contract::Parameter,
            "penstock:plugin/filter@1.0.0/filtered": crate::contract::Filtered,
            "penstock:plugin/function@1.0.0/binding": crate::contract::Binding,
            "penstock:rewriter/rewriter@1.0.0/node": crate::contract::Node,
            "penstock:rewriter/rewriter@1.0.0/rewritten": crate::contract::Rewritten,
            "penstock:rewriter/rewriter@1.0.0/scan": crate::contract::Scan,
        },
    });
}

/// What [`export!`](crate::export) implements.
pub trait Plugin: 'static {
    fn library() -> Library;
}

pub struct Component<P>(PhantomData<P>);

pub struct Instance<P, T>(RefCell<T>, PhantomData<P>);

impl<P, T> Instance<P, T> {
    fn new(inner: T) -> Self {
        Self(RefCell::new(inner), PhantomData)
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
        Ok(filter::Instance::new(Self::new(start::<P>().open_filter(&open(&request))?)))
    }

    fn process(&self, input: types::Frames) -> Result<Filtered> {
        self.0.borrow_mut().process(&borrow(&input))
    }
}

impl<P: Plugin> parser::Guest for Component<P> {
    type Instance = Instance<P, ParserInstance>;
}

impl<P: Plugin> parser::GuestInstance for Instance<P, ParserInstance> {
    fn open(request: OpenRequest) -> Result<parser::Instance> {
        Ok(parser::Instance::new(Self::new(start::<P>().open_parser(&open(&request))?)))
    }

    fn process(&self, input: types::Frames) -> Result<contract::Rows> {
        self.0.borrow_mut().process(&borrow(&input))
    }
}

impl<P: Plugin> function::Guest for Component<P> {
    type Instance = Instance<P, FunctionInstance>;
}

impl<P: Plugin> function::GuestInstance for Instance<P, FunctionInstance> {
    fn open(request: OpenRequest) -> Result<(function::Instance, Binding)> {
        let (instance, binding) = start::<P>().open_function(&open(&request))?;
        Ok((function::Instance::new(Self::new(instance)), binding))
    }

    fn call(&self, length: u32, arguments: Vec<Array>) -> Result<contract::Rows> {
        let arguments: Vec<Values<'_>> = arguments.iter().map(Values::Array).collect();
        self.0.borrow_mut().call(length as usize, &arguments)
    }
}

impl<P: Plugin> rewriter::Guest for Component<P> {
    fn rewrite(scan: Scan) -> Result<Rewritten> {
        start::<P>().rewrite(&scan, &Imports)
    }
}
