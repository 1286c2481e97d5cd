//! The `stream` parameter: `topic|partition|start[|end]`, or a bare topic or pattern, with commas between.

use std::collections::HashSet;

/// What makes a pattern of a topic's name.
pub const WILDCARDS: [char; 2] = ['*', '?'];

/// Kafka's own limit.
const MAX_TOPIC_BYTES: usize = 249;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub topic: String,
    /// `None` means all that the topic has.
    pub partition: Option<i32>,
    pub start: Start,
    /// The first offset that is not loaded.
    pub end: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Start {
    Offset(i64),
    Earliest,
    /// The consumer group's saved offset, or else the earliest.
    Group,
}

pub(crate) fn parse(stream: &str) -> Result<Vec<Entry>, String> {
    let parse =
        |text: &str| entry(text).map_err(|cause| format!("in stream, '{}' {cause}", text.trim()));
    let entries = stream.split(',').map(parse).collect::<Result<Vec<_>, _>>()?;
    if entries.iter().any(|entry| entry.end.is_some() != entries[0].end.is_some()) {
        return Err("in stream, give an end offset for every partition or for none".into());
    }
    let whole: HashSet<_> = entries
        .iter()
        .filter(|entry| entry.partition.is_none())
        .map(|entry| &entry.topic)
        .collect();
    let mut seen = HashSet::new();
    for Entry { topic, partition, .. } in &entries {
        if !seen.insert((topic, partition)) || (partition.is_some() && whole.contains(topic)) {
            let part =
                partition.map(|partition| format!("partition {partition} of ")).unwrap_or_default();
            return Err(format!(
                "stream names {part}topic {topic} twice, which would double its rows"
            ));
        }
    }
    Ok(entries)
}

/// Whether Kafka allows `name` for a topic.
pub fn is_topic_name(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
    (1..=MAX_TOPIC_BYTES).contains(&name.len()) && name.bytes().all(is_allowed)
}

fn entry(text: &str) -> Result<Entry, &'static str> {
    let parts: Vec<&str> = text.split('|').map(str::trim).collect();
    let topic = parts[0].to_owned();
    if !is_topic_name(&if parts.len() == 1 { topic.replace(WILDCARDS, "_") } else { topic.clone() })
    {
        return Err("has no valid topic name (letters, digits, '.', '_' and '-')");
    }
    let (partition, start, end) = match parts[1..] {
        [] => return Ok(Entry { topic, partition: None, start: Start::Earliest, end: None }),
        [partition, start] => (partition, start, None),
        [partition, start, end] => (partition, start, Some(end)),
        _ => return Err("is neither a topic nor topic|partition|start_offset[|end_offset]"),
    };
    let Ok(partition @ 0..) = partition.parse() else {
        return Err("needs a partition of 0 or more");
    };
    let start = match start.parse() {
        Ok(offset @ 0..) => Start::Offset(offset),
        Ok(-2) => Start::Earliest,
        Ok(-3) => Start::Group,
        _ => {
            return Err("needs a start offset of 0 or more, -2 (the earliest) or -3 (the group's)");
        }
    };
    let end = match (end.map(str::parse), start) {
        (None, _) => None,
        (Some(Ok(end)), Start::Offset(start)) if end < start => {
            return Err("ends before it starts");
        }
        (Some(Ok(end @ 0..)), _) => Some(end),
        _ => return Err("needs an end offset of 0 or more"),
    };
    Ok(Entry { topic, partition: Some(partition), start, end })
}
