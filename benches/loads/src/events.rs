//! Made-up page views: eight fields, about 230 bytes as JSON.

use std::fmt;

pub const COLUMNS: [&str; 8] = [
    "id INT",
    "ts TIMESTAMP",
    "url VARCHAR(200)",
    "\"user.id\" INT",
    "\"user.name\" VARCHAR(40)",
    "amount NUMERIC(10,2)",
    "ok BOOLEAN",
    "agent VARCHAR(200)",
];

const AGENTS: [&str; 3] = [
    "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0",
    "Mozilla/5.0 (Macintosh; Intel Mac OS X 14_5) AppleWebKit/605.1.15 (KHTML, like Gecko)",
    "curl/8.9.1",
];

/// Gives [`expected`] if every field of every event has arrived.
pub const CHECK: &str = "SELECT sum(id), (sum(amount) * 100)::INT, count(ts + \"user.id\" * INTERVAL '1 second'), \
                         count(url || \"user.name\" || agent || ok) FROM t";

pub fn expected(count: u64) -> String {
    let cents: u64 = (0..count).map(|id| noise(id) % 100_000).sum();
    format!("{}|{cents}|{count}|{count}", count * (count - 1) / 2)
}

/// Well-mixed bits, so that lengths vary and the columns compress no better than real ones.
pub fn noise(id: u64) -> u64 {
    let mixed = (id + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 8
}

pub struct Event {
    pub ts: String,
    /// The same time, in milliseconds from 1970.
    pub millis: u64,
    pub url: String,
    pub user: u64,
    pub cents: u64,
    pub ok: bool,
    pub agent: &'static str,
}

impl Event {
    pub fn new(id: u64) -> Self {
        const MARCH_1: u64 = 20_513;
        let bits = noise(id);
        let (day, hour, minute, second, milli) =
            (bits % 28, bits % 24, bits % 59, id % 60, id % 1000);
        Self {
            ts: format!("2026-03-{:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}", day + 1),
            millis: ((((MARCH_1 + day) * 24 + hour) * 60 + minute) * 60 + second) * 1000 + milli,
            url: format!("/shop/{:x}/item?ref={}", bits >> (bits % 32), bits % 977),
            user: (bits >> 20) % 200_000,
            cents: bits % 100_000,
            ok: !bits.is_multiple_of(7),
            agent: AGENTS[(bits >> 7) as usize % 3],
        }
    }
}

#[derive(Clone, Copy)]
pub enum Format {
    Json,
    Csv,
}

impl fmt::Display for Format {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.topic().to_uppercase())
    }
}

impl Format {
    pub fn topic(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::Csv => "csv",
        }
    }

    pub fn event(self, id: u64) -> String {
        let Event { ts, url, user, cents, ok, agent, .. } = Event::new(id);
        let amount = format!("{}.{:02}", cents / 100, cents % 100);
        match self {
            Self::Json => format!(
                r#"{{"id":{id},"ts":"{ts}","url":"{url}","user":{{"id":{user},"name":"user-{user}"}},"amount":{amount},"ok":{ok},"agent":"{agent}"}}"#
            ),
            Self::Csv => format!("{id},{ts},{url},{user},user-{user},{amount},{ok},\"{agent}\""),
        }
    }

    /// A `COPY` from `SOURCE` on.
    pub fn copy(self, brokers: &str, parameters: &str) -> String {
        let stages = match self {
            Self::Json => "PARSER KafkaJSONParser()",
            Self::Csv => {
                "FILTER KafkaInsertDelimiters(delimiter=E'\\n') DELIMITER ',' ENCLOSED BY '\"'"
            }
        };
        format!("SOURCE KafkaSource(brokers='{brokers}', {parameters}) {stages} ABORT ON ERROR")
    }
}
