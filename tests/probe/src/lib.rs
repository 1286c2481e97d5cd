//! A plugin for tests. It uses the parts of the contract that no built-in plugin does, and
//! misbehaves on request.

use std::hint::black_box;
use std::sync::Arc;

use penstock_sdk::contract::{Rewritten, Scan};
use penstock_sdk::{
    Definition, Error, Filter, Host, Input, Library, Message, MessageFilter, Output, Parameter,
    Progress, Result, Shape, Span,
};

pub fn library() -> Library {
    let misbehave = Definition::filter("Misbehave", |open| {
        let (how, password) = (open.required("how")?, open.required("password")?);
        Ok(Box::new(Misbehave { how, password, host: open.host.clone() }))
    });
    let misbehave = misbehave
        .input(Shape::Messages)
        .output(Shape::Messages)
        .parameter(Parameter::text("how", "The fault.").required())
        .parameter(Parameter::text("password", "A secret to leak.").with_default("").secret());
    let keyed = Definition::message_filter("Keyed", |_| Ok(Box::new(Keyed)));
    let unmarked = Definition::filter("Unmarked", |open| Ok(Box::new(Unmarked(open.shape()))));
    let touchy = |name: &str| {
        let definition = Definition::filter(name, |open| {
            Ok(Box::new(Touchy { shape: open.shape(), has_begun: false }))
        });
        definition.output(Shape::Messages).stateless()
    };
    Library::new("ProbeLib", "1.0.0")
        .with(misbehave)
        .with(Definition::message_filter("Words", |_| Ok(Box::new(Words))))
        .with(keyed.side_columns(&["key"]).tombstones())
        .with(unmarked.property("input", "any"))
        .with(touchy("Touchy").input(Shape::Messages))
        .with(touchy("TouchyStream"))
        .with(Definition::rewriter("Echo", echo))
}

#[cfg(feature = "component")]
penstock_sdk::export!(library);

struct Misbehave {
    how: String,
    password: String,
    host: Arc<dyn Host>,
}

impl Filter for Misbehave {
    fn process(&mut self, input: &Input<'_>, output: &mut Output) -> Result<Progress> {
        match &*self.how {
            "loop" => while black_box(true) {},
            "grow" => loop {
                std::mem::forget(black_box(vec![1_u8; 1 << 20]));
            },
            "recurse" => _ = recurse(0),
            "panic" => panic!("no luck with {}", self.password),
            "fail" => return Err(Error::input(format!("cannot use {}", self.password))),
            "bad-source" => output.end(Span::at(input.ends.len())),
            "loose-bytes" => output.write(b"in no message"),
            "overconsume" => return Ok(Progress::done(input.ends.len() + 1)),
            "stall" => return Ok(Progress::full(0)),
            "give-up" => return Ok(Progress::done(0)),
            "flood" => {
                output.write(&vec![b'x'; 4 << 20]);
                output.end(Span::at(0));
                return Ok(Progress::full(0));
            }
            "ignore-lookup" => _ = self.host.lookup("schema", "7"),
            _ => {}
        }
        Ok(Progress::done(input.ends.len()))
    }
}

fn recurse(depth: u64) -> u64 {
    if black_box(true) { black_box(recurse(depth + 1)) + 1 } else { depth }
}

/// Gives each word as a message, and rejects a message that starts with `!`.
struct Words;

impl MessageFilter for Words {
    fn filter(&mut self, message: Message<'_>, output: &mut Output) -> Result<()> {
        if message.data.starts_with(b"!") {
            output.reject(message.source, "it is too loud");
            return Ok(());
        }
        for word in message.data.split(|&byte| byte == b' ').filter(|word| !word.is_empty()) {
            output.write(word);
            output.end(message.source);
        }
        Ok(())
    }
}

/// Gives `key=value`, or `key deleted` for a tombstone.
struct Keyed;

impl MessageFilter for Keyed {
    fn filter(&mut self, message: Message<'_>, output: &mut Output) -> Result<()> {
        output.write(message.side[0].bytes(message.source.start as usize).unwrap_or(b"?"));
        output.write(if message.is_null { b" deleted" } else { b"=" });
        output.write(message.data);
        output.end(message.source);
        Ok(())
    }
}

/// Passes its input on as a stream with no marks.
struct Unmarked(Shape);

impl Filter for Unmarked {
    fn process(&mut self, input: &Input<'_>, output: &mut Output) -> Result<Progress> {
        output.write(input.data);
        Ok(Progress::done(if self.0 == Shape::Stream {
            input.data.len()
        } else {
            input.ends.len()
        }))
    }
}

/// Passes messages on, but panics on one that starts with `!`, and half way through `half`.
struct Touchy {
    shape: Shape,
    has_begun: bool,
}

impl Filter for Touchy {
    fn process(&mut self, input: &Input<'_>, output: &mut Output) -> Result<Progress> {
        let mut unfinished = None;
        let mut pass = |data: &[u8], source: Span| {
            assert!(!data.starts_with(b"!") && !self.has_begun, "too loud");
            output.write(data);
            output.end(source);
            self.has_begun = data == b"half";
            unfinished = self.has_begun.then_some(Progress::full(source.start as usize));
            Ok(self.has_begun)
        };
        let progress = match self.shape {
            Shape::Messages => input.each_message(|message| pass(message.data, message.source)),
            Shape::Stream => input.each_length_prefixed(pass),
        };
        unfinished.map_or(progress, Ok)
    }
}

/// Lists what it was given.
fn echo(scan: &Scan, _: &dyn Host) -> Result<Rewritten> {
    let operators: Vec<&str> = scan.predicates.iter().map(|node| &*node.operator).collect();
    let sql = format!("{} /* {}: {} */", scan.query, scan.dialect, operators.join(" "));
    Ok(Rewritten { sql, columns: scan.wanted.clone(), properties: Vec::new() })
}
