//! Change events beside Debezium's JDBC sink, Protobuf beside prost-reflect, and a table that may grow beside a fixed one.

use std::hint::black_box;
use std::process::Stdio;
use std::thread::sleep;
use std::time::{Duration, Instant};

use penstock_test_support::databases::PASSWORD;
use penstock_test_support::{Broker, Daemon, Postgres, connect, wait_for};
use prost_reflect::prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, Value};

use crate::events::{self, Event, Format};
use crate::plugins::paired;
use crate::shell::{Shell, penstock};
use crate::{PARTITIONS, files, medians, postgres, seconds, speed};

/// Each is inserted and updated, and each tenth is then deleted.
const KEYS: u64 = 200_000;
const TOPIC: &str = "shop.public.t";
const TABLE: &str = "CREATE TABLE t (id BIGINT PRIMARY KEY, ts TIMESTAMP, url TEXT, user_id BIGINT, user_name TEXT, amount NUMERIC(10,2), ok BOOLEAN, agent TEXT)";
const DIGEST: &str = "SELECT count(*), sum(hashtext(t::text)) FROM t";
const POLL: Duration = Duration::from_millis(50);

const PROTOBUF_ROWS: u64 = 1_000_000;
const SCHEMA: &str = "syntax = 'proto3'; import 'google/protobuf/timestamp.proto'; import 'confluent/type/decimal.proto';
message Event {
    int64 id = 1; google.protobuf.Timestamp ts = 2; string url = 3; User user = 4; confluent.type.Decimal amount = 5; bool ok = 6; string agent = 7;
    message User { int64 id = 1; string name = 2; }
}";

/// Has the real Debezium fill the topic. Gives the digest of the table that the events lead to.
fn capture(broker: &Broker, folder: &std::path::Path) -> String {
    let source = Postgres::start(&["wal_level=logical", "fsync=off", "ssl=off"]);
    let run = |sql: &str| source.run("me", "postgres", sql);
    run(TABLE);
    broker.create_topic(TOPIC, PARTITIONS, &[]);
    let _debezium = connect::start(
        broker,
        folder,
        "",
        &[connect::postgres_source("shop", source.port, "postgres")],
    );
    wait_for("Debezium to stream", || {
        (run("SELECT count(*) FROM pg_stat_replication WHERE state = 'streaming'") == "1")
            .then_some(())
    });
    run(&format!(
        "INSERT INTO t SELECT id, '2026-03-01'::timestamp + id * INTERVAL '1.001 s', '/shop/' || left(md5(id::text), 12), id % 977, 'user-' || id % 977,
             id % 100000 / 100.0, id % 7 > 0, '{}' FROM generate_series(1, {KEYS}) id;
         UPDATE t SET amount = amount + 1, ok = NOT ok; DELETE FROM t WHERE id % 10 = 0",
        Event::new(0).agent
    ));
    // A delete is followed by a tombstone.
    while (broker.kcat(TOPIC, "x").len() as u64) < 2 * KEYS + 2 * (KEYS / 10) {
        sleep(Duration::from_secs(10));
    }
    run(DIGEST)
}

/// `penstock load --follow` from its launch, beside Connect from its first row.
pub fn change_events(table: &mut Vec<String>) {
    eprintln!("mirroring change events into PostgreSQL");
    let (broker, folder, server) =
        (Broker::start(), tempfile::tempdir().unwrap(), Postgres::start(&postgres::SETTINGS));
    let expected = capture(&broker, folder.path());
    let time = |start: &dyn Fn(&str) -> Daemon, is_late: bool| {
        let name = server.create_database();
        let mut shell = Shell::start(&server.url(&name, &name), "auto");
        server.run(
            "me",
            &name,
            &format!(
                "SET ROLE {name}; {TABLE} WITH (autovacuum_enabled = false); RESET ROLE; CHECKPOINT"
            ),
        );
        let mut loader = start(&name);
        let mut until = |sql: &str| {
            while shell.ask(sql) != "t" {
                assert!(loader.is_running());
                sleep(POLL);
            }
            Instant::now()
        };
        let started =
            until(if is_late { "SELECT pg_relation_size('t') > 0" } else { "SELECT true" });
        // The last rows to be deleted, in every partition, are gone, and those beside them are there.
        let last: Vec<_> = (0..100)
            .flat_map(|step| [KEYS - step * 10, KEYS - step * 10 - 1])
            .map(|id| id.to_string())
            .collect();
        let ended = until(&format!(
            "SELECT count(*) = 100 AND bool_and(id % 10 > 0) FROM t WHERE id IN ({})",
            last.join(", ")
        ));
        assert_eq!(server.run(&name, &name, DIGEST), expected);
        (ended - started).as_secs_f64()
    };
    let input = format!("kafka://{}/{TOPIC}", broker.address);
    let ours = |name: &str| {
        Daemon::start(penstock().args([
            "load",
            &input,
            "--into",
            "t",
            "--follow",
            "-d",
            &server.url(name, name),
        ]))
    };
    let theirs = |name: &str| {
        let sink = format!(
            "name={name}\nconnector.class=io.debezium.connector.jdbc.JdbcSinkConnector\ntopics={TOPIC}\ntasks.max={PARTITIONS}\n\
             connection.url=jdbc:postgresql://127.0.0.1:{}/{name}?reWriteBatchedInserts=true\nconnection.username={name}\n\
             connection.password={PASSWORD}\ncollection.name.format=t\nbatch.size=10000\ninsert.mode=upsert\nprimary.key.mode=record_key\n\
             delete.enabled=true\nuse.reduction.buffer=true\nconnection.pool.max_size=8\nconnection.pool.acquire_increment=1",
            server.port
        );
        connect::start(
            &broker,
            folder.path(),
            "consumer.max.poll.records=10000\nconsumer.max.partition.fetch.bytes=8388608",
            &[sink],
        )
    };
    let [ours, peer] = medians([&|| time(&ours, false), &|| time(&theirs, true)]);
    table.push(speed(
        "change events → PostgreSQL",
        "Debezium's JDBC sink, upserting",
        ours,
        peer,
        "≥ 5×",
    ));
}

/// Both run on one thread, over length-delimited messages in memory.
pub fn protobuf(table: &mut Vec<String>) {
    eprintln!("decoding Protobuf");
    let set = penstock_protobuf::bundle("event.proto", |name| {
        (name == "event.proto").then(|| SCHEMA.into())
    })
    .unwrap();
    let (pool, mut data) = (DescriptorPool::decode(&set[..]).unwrap(), Vec::new());
    let message = |name: &str, values: Vec<Value>| {
        let mut message = DynamicMessage::new(pool.get_message_by_name(name).unwrap());
        (1..).zip(values).for_each(|(number, value)| message.set_field_by_number(number, value));
        message
    };
    for id in 0..PROTOBUF_ROWS {
        let Event { millis, url, user, cents, ok, agent, .. } = Event::new(id);
        let ts = message(
            "google.protobuf.Timestamp",
            vec![Value::I64(millis as i64 / 1000), Value::I32((millis % 1000 * 1_000_000) as i32)],
        );
        let user = message(
            "Event.User",
            vec![Value::I64(user as i64), Value::String(format!("user-{user}"))],
        );
        let amount = message(
            "confluent.type.Decimal",
            vec![
                Value::Bytes((cents as u32).to_be_bytes().to_vec().into()),
                Value::U32(10),
                Value::I32(2),
            ],
        );
        let [ts, user, amount] = [ts, user, amount].map(Value::Message);
        let values = vec![
            Value::I64(id as i64),
            ts,
            Value::String(url),
            user,
            amount,
            Value::Bool(ok),
            Value::String(agent.into()),
        ];
        message("Event", values).encode_length_delimited(&mut data).unwrap();
    }
    let (library, event) =
        (penstock_protobuf::library(), pool.get_message_by_name("Event").unwrap());
    let ours = || {
        files::decode(
            &library,
            penstock_protobuf::FILES,
            &[("schema", SCHEMA)],
            &data,
            PROTOBUF_ROWS,
        )
    };
    let theirs = || {
        let mut rest = &data[..];
        for _ in 0..PROTOBUF_ROWS {
            let mut message = DynamicMessage::new(event.clone());
            message.merge_length_delimited(&mut rest).unwrap();
            black_box(message);
        }
        assert!(rest.is_empty());
    };
    let [ours, peer] = medians([&|| seconds(ours), &|| seconds(theirs)]);
    table.push(speed(
        "Protobuf → columns, a million events",
        "prost-reflect's `DynamicMessage`",
        ours,
        peer,
        "≥ 3×",
    ));
}

/// The same `COPY` into the same table, which `penstock load` has made, with and without `ON NEW FIELD IGNORE`.
pub fn growth(table: &mut Vec<String>) {
    eprintln!("loading a table that may grow");
    let folder = tempfile::tempdir().unwrap();
    let [events, first, database] =
        ["events", "first", "growth.duckdb"].map(|name| folder.path().join(name));
    files::write_text(&events, Format::Json, files::ROWS);
    files::write_text(&first, Format::Json, 100);
    assert!(
        penstock()
            .arg("load")
            .arg(&first)
            .args(["--into", "t", "-d"])
            .arg(&database)
            .stdout(Stdio::null())
            .status()
            .unwrap()
            .success()
    );
    let shell = std::cell::RefCell::new(Shell::start(&database.display().to_string(), "auto"));
    let time = |rule: &str| {
        let mut shell = shell.borrow_mut();
        shell.ask("BEGIN; DELETE FROM t");
        let time = seconds(|| {
            _ = shell.ask(&format!("COPY t {} {rule}", files::clauses(&events, Format::Json)))
        });
        assert_eq!(
            shell.ask(&format!("{}; ROLLBACK", events::CHECK)),
            events::expected(files::ROWS)
        );
        time
    };
    let [ours, peer, ratio] = paired(15, &|| time(""), &|| time("ON NEW FIELD IGNORE"));
    table.push(format!("| a table that may grow, when nothing changes | a fixed table | {ours:.3} s | {peer:.3} s | {:.2}× | ≥ 0.97× |", 1.0 / ratio));
}
