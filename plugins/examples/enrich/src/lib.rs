//! `Enrich(field='customer_id', table=TABLE('customers'), name='customer')`: adds a table's row to each JSON message.
//!
//! It sees a whole batch, and so asks for all of the batch's keys at once.

use std::sync::Arc;

use penstock_sdk::{
    Definition, Filter, Host, Input, Library, Open, Output, Parameters, Progress, Result, Shape,
    json,
};

pub fn library() -> Library {
    let filter =
        Definition::filter("Enrich", Stage::open).input(Shape::Messages).output(Shape::Messages);
    Library::new("enrich", env!("CARGO_PKG_VERSION"))
        .with(filter.stateless().parameters::<Enrich>())
}

penstock_sdk::export!(library);

/// Adds to each JSON object the row of a table that one of its members names.
#[derive(Parameters)]
struct Enrich {
    /// The member that has the row's key.
    field: String,
    /// The table, as TABLE('name').
    table: String,
    /// The table's column that has the keys.
    #[parameter(default = "id")]
    column: String,
    /// The new member. It is null where the table has no such row.
    name: String,
}

struct Stage(Enrich, Arc<dyn Host>);

impl Stage {
    fn open(open: &Open<'_>) -> Result<Box<dyn Filter>> {
        Ok(Box::new(Self(Enrich::read(&open.request.arguments)?, open.host.clone())))
    }
}

impl Filter for Stage {
    fn process(&mut self, input: &Input<'_>, output: &mut Output) -> Result<Progress> {
        let Self(Enrich { field, table, column, name }, host) = self;
        let mut keys = Vec::new();
        input.each_message(|message| {
            keys.push(json::member(message.data, field).and_then(json::string_of));
            Ok(false)
        })?;
        let mut rows = host
            .find(table, column, &keys.iter().flatten().map(String::as_str).collect::<Vec<_>>())
            .into_iter();
        let mut member = Vec::new();
        json::quote(name.as_bytes(), &mut member);
        input.each_message(|message| {
            let row = keys[message.source.start as usize].as_ref().and_then(|_| rows.next()?);
            let Some([b'{', members @ .., b'}']) = json::one_value(message.data) else {
                output.reject(message.source, "it is no JSON object");
                return Ok(output.is_full());
            };
            let comma: &[u8] = if members.trim_ascii().is_empty() { b"" } else { b"," };
            for part in [
                b"{",
                members,
                comma,
                &member,
                b":",
                row.as_deref().unwrap_or("null").as_bytes(),
                b"}",
            ] {
                output.write(part);
            }
            output.end(message.source);
            Ok(output.is_full())
        })
    }
}
