//! `KafkaCheckBrokers`, `KafkaListTopics`, `KafkaListManyTopics` and `KafkaTopicDetails`.

use std::time::Duration;

use penstock_core::Result;
use penstock_kafka::{Replicas, Survey};
use penstock_sdk::Arguments;
use penstock_session::Session;

use crate::call::{Invocation, Row};

const MAX_TIMEOUT_SECONDS: i64 = 86_400;

pub(crate) fn brokers(session: &Session, call: &Invocation<'_>) -> Result<Vec<Row>> {
    let brokers = survey(session, call, &call.brokers()?)?.brokers(session.cancel());
    let brokers = brokers.map_err(|error| call.error(error))?.into_iter();
    Ok(brokers.map(|(id, host, port)| row([id.to_string(), host, port.to_string()])).collect())
}

pub(crate) fn topics(session: &Session, call: &Invocation<'_>) -> Result<Vec<Row>> {
    let topics = survey(session, call, &call.brokers()?)?.topics(session.cancel());
    let topics = topics.map_err(|error| call.error(error))?.into_iter();
    Ok(topics.map(|(name, partitions)| row([name, partitions.to_string()])).collect())
}

/// Each row of its argument names clusters, with semicolons between.
pub(crate) fn many_topics(session: &mut Session, call: &Invocation<'_>) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for [clusters] in call.texts(session)? {
        if clusters.trim_matches([';', ' ']).is_empty() {
            return Err(call.error("brokers must not be empty"));
        }
        for cluster in clusters.split(';').map(str::trim).filter(|cluster| !cluster.is_empty()) {
            let survey = survey(session, call, cluster)?;
            let brokers = survey.brokers(session.cancel()).map_err(|error| call.error(error))?;
            let brokers: Vec<_> =
                brokers.iter().map(|(_, host, port)| format!("{host}:{port}")).collect();
            let topics = survey.topics(session.cancel()).map_err(|error| call.error(error))?;
            rows.extend(
                topics
                    .into_iter()
                    .map(|(name, count)| row([brokers.join(","), name, count.to_string()])),
            );
        }
    }
    Ok(rows)
}

pub(crate) fn partitions(session: &Session, call: &Invocation<'_>) -> Result<Vec<Row>> {
    let all = survey(session, call, &call.brokers()?)?.partitions(&call.topic()?, session.cancel());
    let list = |ids: Vec<i32>| Some(ids.iter().map(i32::to_string).collect::<Vec<_>>().join(","));
    let row = |Replicas { partition, leader, all, in_sync }| {
        vec![Some(partition.to_string()), leader.map(|id| id.to_string()), list(all), list(in_sync)]
    };
    Ok(all.map_err(|error| call.error(error))?.into_iter().map(row).collect())
}

fn survey(session: &Session, call: &Invocation<'_>, brokers: &str) -> Result<Survey> {
    let timeout = match call.arguments.optional("timeout").map_err(|error| call.error(error))? {
        None => None,
        Some(seconds @ 1..=MAX_TIMEOUT_SECONDS) => Some(Duration::from_secs(seconds as u64)),
        Some(_) => {
            return Err(
                call.error(format!("timeout must be from 1 to {MAX_TIMEOUT_SECONDS} seconds"))
            );
        }
    };
    Survey::new(brokers, call.conf(session)?, timeout).map_err(|error| call.error(error))
}

fn row<const COUNT: usize>(values: [String; COUNT]) -> Row {
    values.map(Some).into()
}
