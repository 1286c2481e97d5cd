//! `NOTIFY`, and the functions that set and show who is told of which events.

use std::collections::HashMap;
use std::time::SystemTime;

use penstock_catalog::notifiers::{Object, Policy};
use penstock_core::Result;
use penstock_sdk::convert::boolean;
use penstock_session::{Definitions, Session};
use penstock_syntax::ObjectKind;
use serde_json::json;

use crate::call::{Invocation, Row};
use crate::definition::Objects;
use crate::events::{COMPONENTS, Notification};
use crate::notifiers::Notifiers;

/// Every call is checked before any message is queued.
pub(crate) fn send(session: &mut Session, call: &Invocation<'_>) -> Result<Vec<Row>> {
    let (mut definitions, mut checked) = (HashMap::new(), Vec::new());
    for [message, notifier, topic] in call.texts(session)? {
        let (name, topic) = (notifier.to_lowercase(), call.check_topic(topic)?);
        if !definitions.contains_key(&name) {
            let definition =
                Objects(session.catalog()).notifier(&name).map_err(|error| call.error(error))?;
            definitions.insert(name.clone(), definition);
        }
        let (definition, fields) = (
            &definitions[&name],
            json!({ "message": message, "notifier": name, "channel": topic }),
        );
        if !definition.is_enabled {
            return Err(call.error(format!("notifier {name} is disabled")));
        }
        let event = Notification::new(
            "",
            "dc_notifications",
            fields,
            SystemTime::now(),
            Some(&session.author()),
        );
        let text = definition
            .message(session.instance().name(), &event)
            .map_err(|cause| call.error(cause))?;
        checked.push((name, topic, text));
    }
    let notifiers = session
        .instance()
        .listener::<Notifiers>()
        .ok_or_else(|| call.error("this program has no notifiers"))?;
    let send = |(name, topic, text): (String, String, String)| {
        let is_queued = notifiers.send(&definitions[&name], &topic, &text);
        let is_queued = is_queued.map_err(|cause| call.error(cause))?;
        Ok(vec![Some(if is_queued { "OK" } else { DROPPED }.to_owned())])
    };
    checked.into_iter().map(send).collect()
}

/// What `NOTIFY` gives for a message that its notifier has no room for.
const DROPPED: &str = "DROPPED";

/// `results` are those of a `NOTIFY` whose statement keeps them nowhere.
pub(crate) fn check_none_dropped(call: &Invocation<'_>, results: &[Row]) -> Result<()> {
    match results.iter().filter(|row| row[0].as_deref() == Some(DROPPED)).count() {
        0 => Ok(()),
        count => Err(call.error(format!(
            "{count} of the messages are dropped, since a notifier's queue is full; \
             raise its MAXMEMORYSIZE, or send them with KafkaExport"
        ))),
    }
}

/// Runs inside the session's open transaction.
pub(crate) fn set_policy(session: &mut Session, call: &Invocation<'_>) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    session.note_change(Definitions::Notifiers);
    for [name, notifier, topic, is_on] in call.texts(session)? {
        let is_on =
            boolean(is_on.as_bytes()).map_err(|_| call.error("enabled must be true or false"))?;
        let (notifier, topic) = (notifier.to_lowercase(), call.check_topic(topic)?);
        let component = component(call, &name)?;
        let catalog = session.catalog();
        Object { catalog, kind: ObjectKind::Notifier, name: &notifier }
            .fields(["name"])
            .map_err(|error| call.error(error))?;
        let policy = Policy { component: component.into(), notifier, topic };
        if !policy.set(catalog, is_on)? && !is_on {
            session.warnings().warn(format!(
                "notifier {} had no policy for {component} with topic {}",
                policy.notifier, policy.topic
            ));
        }
        rows.push(vec![Some("SET".to_owned())]);
    }
    Ok(rows)
}

pub(crate) fn get_policy(session: &mut Session, call: &Invocation<'_>) -> Result<Vec<Row>> {
    let names = call.texts(session)?;
    let all = Policy::all(session.catalog())?;
    let show = |[name]: [String; 1]| {
        let component = component(call, &name)?;
        let own = all.iter().filter(|policy| policy.component == component);
        let shown: Vec<_> = own
            .map(|policy| format!("Notifier: {}; Channel: {}", policy.notifier, policy.topic))
            .collect();
        Ok(vec![Some(if shown.is_empty() {
            "Not notifiable;".to_owned()
        } else {
            format!("Notifiable; {}", shown.join("; "))
        })])
    };
    names.into_iter().map(show).collect()
}

fn component(call: &Invocation<'_>, name: &str) -> Result<&'static str> {
    COMPONENTS.into_iter().find(|known| known.eq_ignore_ascii_case(name)).ok_or_else(|| {
        call.error(format!("there is no component {name}; there are {}", COMPONENTS.join(", ")))
    })
}
