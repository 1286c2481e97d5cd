//! `NOTIFY`, and the functions that set and show who is told of which events.

use std::collections::HashMap;

use penstock_sdk::convert::boolean;
use penstock_syntax::ObjectKind;
use serde_json::json;

use super::call::{Call, Row};
use super::definition::Catalog;
use super::events::{COMPONENTS, Event};
use crate::Session;
use crate::error::Result;

/// Every call is checked before any message is queued.
pub(super) fn send(session: &mut Session, call: &Call<'_>) -> Result<Vec<Row>> {
    let (mut definitions, mut checked) = (HashMap::new(), Vec::new());
    for [message, notifier, topic] in call.texts(session)? {
        let (name, topic) = (notifier.to_lowercase(), call.check_topic(topic)?);
        if !definitions.contains_key(&name) {
            let definition = Catalog(session).notifier(&name).map_err(|error| call.error(error))?;
            definitions.insert(name.clone(), definition);
        }
        let (definition, fields) = (
            &definitions[&name],
            json!({ "message": message, "notifier": name, "channel": topic }),
        );
        if !definition.is_enabled {
            return Err(call.error(format!("notifier {name} is disabled")));
        }
        let event = Event::new("", "dc_notifications", fields).of(session);
        let text =
            definition.message(&session.shared.name, &event).map_err(|cause| call.error(cause))?;
        checked.push((name, topic, text));
    }
    let send = |(name, topic, text): (String, String, String)| {
        let is_queued = session.shared.notifiers.send(&definitions[&name], &topic, &text);
        let is_queued = is_queued.map_err(|cause| call.error(cause))?;
        Ok(vec![Some(if is_queued { "OK" } else { DROPPED }.to_owned())])
    };
    checked.into_iter().map(send).collect()
}

/// What `NOTIFY` gives for a message that its notifier has no room for.
const DROPPED: &str = "DROPPED";

/// `results` are those of a `NOTIFY` whose statement keeps them nowhere.
pub(super) fn check_none_dropped(call: &Call<'_>, results: &[Row]) -> Result<()> {
    match results.iter().filter(|row| row[0].as_deref() == Some(DROPPED)).count() {
        0 => Ok(()),
        count => Err(call.error(format!(
            "{count} of the messages are dropped, since a notifier's queue is full; \
             raise its MAXMEMORYSIZE, or send them with KafkaExport"
        ))),
    }
}

/// Runs inside the session's open transaction.
pub(super) fn set_policy(session: &mut Session, call: &Call<'_>) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    session.pending.note_change();
    for [name, notifier, topic, is_on] in call.texts(session)? {
        let is_on =
            boolean(is_on.as_bytes()).map_err(|_| call.error("enabled must be true or false"))?;
        let (notifier, topic) = (notifier.to_lowercase(), call.check_topic(topic)?);
        let (catalog, policy) = (Catalog(session), [component(call, &name)?, &notifier, &topic]);
        catalog.find(ObjectKind::Notifier, &notifier, "name").map_err(|error| call.error(error))?;
        let sql = match is_on {
            true => "INSERT INTO :notifier_policies VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
            false => {
                "DELETE FROM :notifier_policies WHERE component = $1 AND notifier = $2 AND channel = $3"
            }
        };
        if catalog.change(sql, &policy)? == 0 && !is_on {
            tracing::warn!(
                "notifier {notifier} had no policy for {} with topic {topic}",
                policy[0]
            );
        }
        rows.push(vec![Some("SET".to_owned())]);
    }
    Ok(rows)
}

pub(super) fn get_policy(session: &mut Session, call: &Call<'_>) -> Result<Vec<Row>> {
    let sql = "SELECT 'Notifier: ' || notifier || '; Channel: ' || channel FROM :notifier_policies \
               WHERE component = $1 ORDER BY notifier, channel";
    let show = |[name]: [String; 1], session: &Session| {
        let said = match Catalog(session).list(sql, &[component(call, &name)?])? {
            policies if policies.is_empty() => "Not notifiable;".to_owned(),
            policies => format!("Notifiable; {}", policies.join("; ")),
        };
        Ok(vec![Some(said)])
    };
    call.texts(session)?.into_iter().map(|name| show(name, session)).collect()
}

fn component(call: &Call<'_>, name: &str) -> Result<&'static str> {
    COMPONENTS.into_iter().find(|known| known.eq_ignore_ascii_case(name)).ok_or_else(|| {
        call.error(format!("there is no component {name}; there are {}", COMPONENTS.join(", ")))
    })
}
