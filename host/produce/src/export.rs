//! `KafkaExport`: each row of a query as a message, and the rows that failed as the result.

use std::borrow::Cow;

use penstock_core::{Heading, Result, read_binary};
use penstock_kafka::{Export, Failure, Message};
use penstock_session::Session;

use crate::call::{Invocation, Row};

pub(crate) fn run(session: &mut Session, call: &Invocation<'_>) -> Result<Vec<Row>> {
    let export =
        Export::start(&call.brokers()?, &call.topic()?, call.conf(session)?, session.cancel());
    let mut export = export.map_err(|error| call.error(error))?;
    let mut are_binary = None;
    let sent = call.read(session, &mut |headings, values| {
        let are_binary =
            are_binary.get_or_insert_with(|| [1, 2].map(|at| is_binary(&headings[at])));
        let partition = values[0].map(str::parse).transpose();
        let partition = partition.map_err(|_| call.error("a partition must be a whole number"))?;
        let [key, value] = [0, 1].map(|index| {
            let text = values[index + 1]?;
            Some(if are_binary[index] {
                read_binary(text).into()
            } else {
                Cow::from(text.as_bytes())
            })
        });
        let message = Message { partition, key: key.as_deref(), value: value.as_deref() };
        export.send(message).map_err(|error| call.error(error))
    });
    let failures = sent.and_then(|()| export.finish().map_err(|error| call.error(error)));
    if let (Err(_), count @ 1..) = (&failures, export.queued()) {
        session.warnings().warn(format!(
            "KafkaExport has stopped; up to {count} of its messages stay in the topic"
        ));
    }
    let row = |Failure { partition, key, value, reason }| {
        let show = |bytes: Option<Vec<u8>>, index: usize| {
            bytes.map(|bytes| match are_binary.unwrap_or_default()[index] {
                true => format!("\\x{}", hex::encode(bytes)),
                false => String::from_utf8_lossy(&bytes).into_owned(),
            })
        };
        vec![partition.map(|number| number.to_string()), show(key, 0), show(value, 1), Some(reason)]
    };
    Ok(failures?.into_iter().map(row).collect())
}

/// `failed` is the result of an export whose statement keeps it nowhere.
pub(crate) fn check_none_failed(call: &Invocation<'_>, failed: &[Row]) -> Result<()> {
    let Some([.., Some(reason)]) = failed.first().map(Vec::as_slice) else { return Ok(()) };
    Err(call.error(format!(
        "{} of the rows failed, the first for this reason: {reason}. All others are sent. \
         To keep failed rows and go on, put INSERT INTO or CREATE TABLE AS before the query",
        failed.len()
    )))
}

fn is_binary(heading: &Heading) -> bool {
    ["BLOB", "BYTEA"].iter().any(|name| heading.type_name.eq_ignore_ascii_case(name))
}
