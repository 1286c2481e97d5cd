//! The real Debezium reads a real PostgreSQL under a seeded workload, while it and Penstock are killed.

use std::thread::sleep;
use std::time::Duration;

use penstock_test_support::servers::Registry;
use penstock_test_support::{Broker, Postgres, connect, wait_for};

use super::address;
use crate::common::random::{Random, setting};
use crate::common::scratch::Scratch;
use crate::common::target::Target;

const SCHEMA: &str = "
CREATE TABLE orders (id BIGINT PRIMARY KEY, n INT NOT NULL, price NUMERIC(12,2), ratio NUMERIC, note TEXT, blob BYTEA, doc JSONB, gone INT);
ALTER TABLE orders ALTER note SET STORAGE EXTERNAL, ALTER blob SET STORAGE EXTERNAL, ALTER doc SET STORAGE EXTERNAL;
CREATE TABLE queue (region TEXT, n INT, word TEXT, PRIMARY KEY (region, n));
CREATE TABLE kinds (id UUID PRIMARY KEY, day DATE, made TIMESTAMP, coarse TIMESTAMP(3), instant TIMESTAMPTZ, clock TIME, span INTERVAL, ok BOOLEAN, x FLOAT8, days DATE[]);
INSERT INTO orders SELECT id, 0, id * 1.25, id, repeat(md5(id::text), 100), NULL, NULL, 1 FROM generate_series(1, 20) id;
INSERT INTO queue VALUES ('a', 0, 'first');
INSERT INTO kinds VALUES
    (md5('1')::uuid, '2024-03-01', '2024-03-01 12:34:56.789012', '1969-07-20 20:17:40.5', '2024-03-01 12:00:00+02', '23:59:59.999999', '3 days 4 seconds', true, 0.1, '{2024-03-01}'),
    (md5('2')::uuid, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL),
    (md5('3')::uuid, 'infinity', 'infinity', 'infinity', 'infinity', NULL, NULL, NULL, NULL, NULL),
    (md5('4')::uuid, '-infinity', '-infinity', '-infinity', '-infinity', NULL, NULL, NULL, NULL, NULL)";

/// Sent once the source streams, since its snapshot reads values in another way.
const KINDS_AGAIN: &str = "INSERT INTO kinds SELECT md5(id::text)::uuid, day, made, coarse, instant, clock, span, ok, x, days FROM kinds";

const ALTERATIONS: [&str; 4] = [
    "ALTER TABLE orders ADD added TEXT",
    "ALTER TABLE orders ADD level INT NOT NULL DEFAULT 5",
    "ALTER TABLE orders ALTER price TYPE NUMERIC(20,4)",
    "ALTER TABLE orders DROP gone",
];

/// Each table, with values that read the same on every database.
const TABLES: [(&str, &str); 3] = [
    (
        "orders",
        "id, n, price::NUMERIC(20,4), ratio::NUMERIC(38,12), md5(note), md5(blob), md5(doc ->> 'text'), added, level",
    ),
    ("queue", "region, n, word"),
    (
        "kinds",
        "id::TEXT, day, made, coarse, instant, clock, extract(epoch FROM span)::BIGINT, ok, x, to_json(days) ->> 0",
    ),
];

/// One transaction of changes, by which the source's table has had `altered` of the alterations.
fn changes(random: &mut Random, altered: usize, next_id: &mut u64) -> String {
    let mut change = || {
        let (seed, id) = (
            random.below(1_000_000),
            format!(
                "(SELECT id FROM orders ORDER BY md5(id::text || {}) LIMIT 1)",
                random.below(1000)
            ),
        );
        let long = format!("repeat(md5('{seed}'), 100)");
        *next_id += 1;
        match random.below(11) {
            0 | 1 => format!(
                "INSERT INTO orders (id, n, ratio, note, blob, doc) VALUES ({next_id}, 0, {seed}e-{}, {long}, {long}::bytea, jsonb_build_object('text', {long}))",
                seed % 9
            ),
            2 | 3 => format!(
                "UPDATE orders SET n = n + 1, price = {seed}.{} WHERE id = {id}",
                if altered > 2 { "1234" } else { "12" }
            ),
            4 => format!(
                "UPDATE orders SET note = {long}{} WHERE id = {id}",
                if altered > 1 { ", added = 'x', level = 7" } else { "" }
            ),
            5 | 6 => format!("UPDATE orders SET id = {next_id} WHERE id = {id}"),
            7 => format!("DELETE FROM orders WHERE id = {id}"),
            8 => format!(
                "INSERT INTO queue VALUES ('r{}', {}, 'w{seed}') ON CONFLICT (region, n) DO UPDATE SET word = NULL",
                seed % 3,
                seed % 7
            ),
            9 => format!("DELETE FROM queue WHERE n = {}", seed % 7),
            _ if seed % 3 == 0 => "TRUNCATE queue".into(),
            _ => "UPDATE orders SET n = n + 1 WHERE id % 5 = 0".into(),
        }
    };
    format!("BEGIN; {}; COMMIT;", (0..12).map(|_| change()).collect::<Vec<_>>().join("; "))
}

/// Waits until a table of a mirror has these rows. `columns` gives the values that are compared.
#[track_caller]
pub fn until_equal(scratch: &Scratch, table: &str, columns: &str, source: impl Fn(&str) -> String) {
    let query = |table: &str| format!("SELECT {columns} FROM {table} ORDER BY 1, 2");
    let expected = source(&query(table.rsplit('.').next().unwrap()));
    assert!(!expected.is_empty());
    scratch.until(&query(table), &expected);
}

#[test]
fn no_fault_keeps_a_mirror_from_equalling_its_source() {
    let (broker, registry, folder) = (Broker::shared(), Registry::shared(), Scratch::new());
    let source = Postgres::start(&["wal_level=logical", "fsync=off", "ssl=off", "TimeZone=UTC"]);
    let run = |sql: &str| source.run("me", "postgres", sql);
    run(SCHEMA);
    let avro = ["key", "value"].map(|part| {
        let settings = [
            &format!("url={}", registry.url.replace("ccompat/v7", "registry/v2")),
            "auto-register=true",
            "as-confluent=true",
            "use-id=contentId",
            "headers.enabled=false",
        ];
        format!("{part}.converter=io.apicurio.registry.utils.converter.AvroConverter\n")
            + &settings
                .map(|setting| format!("{part}.converter.apicurio.registry.{setting}\n"))
                .concat()
    });
    let plain = "key.converter=org.apache.kafka.connect.json.JsonConverter\nkey.converter.schemas.enable=false\nvalue.converter.schemas.enable=false\n\
                 tombstones.on.delete=false\ndecimal.handling.mode=string\ntable.include.list=public.orders\n";
    let flat = "transforms=flat\ntransforms.flat.type=io.debezium.transforms.ExtractNewRecordState\ntransforms.flat.delete.tombstone.handling.mode=rewrite\n\
                transforms.flat.replace.null.with.default=false\ntable.include.list=public.orders\ncolumn.exclude.list=public.orders.(note|blob|doc)\n";
    let forms = [
        ("shop", String::new()),
        ("shopavro", avro.concat()),
        ("shopplain", plain.into()),
        ("shopflat", flat.into()),
    ];
    for ((prefix, _), (table, _)) in forms.iter().flat_map(|form| TABLES.map(|table| (form, table)))
    {
        // A truncate has no key, and so no order beside the rows of other partitions.
        broker.create_topic(
            &format!("{prefix}.public.{table}"),
            if table == "orders" { 3 } else { 1 },
            &[],
        );
    }
    let connectors = forms.map(|(name, settings)| {
        connect::postgres_source(name, source.port, "postgres") + &settings
    });
    let start_source =
        || connect::start(broker, &folder.path(""), "offset.flush.interval.ms=4000", &connectors);
    let mut debezium = Some(start_source());
    let are_streaming = || {
        wait_for("Debezium to stream", || {
            (run("SELECT count(*) FROM pg_replication_slots JOIN pg_stat_replication ON pid = active_pid WHERE state = 'streaming'") == "4").then_some(())
        })
    };
    are_streaming();
    run(KINDS_AGAIN);

    let mirrors = [Target::DuckDb.scratch(), Target::Postgres.scratch()];
    let follow = |scratch: &Scratch| {
        scratch.follows("shop.public.*", "mirror.{table}", &[]).once_it_says("launched")
    };
    let mut followers = mirrors.each_ref().map(|scratch| Some(follow(scratch)));
    let (mut random, mut next_id, rounds) =
        (Random(setting("PENSTOCK_SEED", 19)), 100, setting("PENSTOCK_KILLS", 24) as usize / 2);
    for round in 0..rounds.max(10) {
        let altered = (round / 2).min(ALTERATIONS.len());
        if round % 2 == 0 && altered == round / 2 && round > 0 {
            run(ALTERATIONS[altered - 1]);
        }
        for _ in 0..3 {
            run(&changes(&mut random, altered, &mut next_id));
            sleep(Duration::from_millis(100 + random.below(600)));
        }
        followers[round % 2] = None;
        followers[round % 2] = Some(follow(&mirrors[round % 2]));
        if round == 7 {
            // What it has sent since it last saved its offsets comes again.
            drop(debezium);
            debezium = Some(start_source());
        }
    }
    run("INSERT INTO queue VALUES ('z', 9, 'last'); INSERT INTO orders (id, n) VALUES (0, 0)");
    for (scratch, follower) in mirrors.iter().zip(followers) {
        TABLES.iter().for_each(|(table, columns)| {
            until_equal(scratch, &format!("mirror.{table}"), columns, run)
        });
        follower.unwrap().stop();
    }

    // The other forms are loaded once they are whole.
    let plain_columns = "id, n, price::NUMERIC(20,4), md5(note), added";
    let others = [
        ("shopavro", &TABLES[..]),
        ("shopplain", &[("orders", plain_columns)]),
        ("shopflat", &[("orders", "id, n, price::NUMERIC(20,4), added, level")]),
    ];
    for (prefix, tables) in others {
        wait_for("the last change", || {
            // After a crash one of Debezium's tasks now and then fails to find its place, and asks to be started again.
            if debezium.take_if(|it| it.log().contains("Task is being killed")).is_some() {
                debezium = Some(start_source());
            }
            let keys = broker.kcat(&format!("{prefix}.public.orders"), "%k\n");
            // The id of a schema may have the byte of a line end.
            let is_last =
                |key: &[u8]| key == br#""id":0}"# || matches!(key, [0, 0, 0, _, _, 0, b'\n']);
            keys.windows(7).any(is_last).then_some(())
        });
        for scratch in &mirrors {
            scratch.loads(&format!(
                "'{}' --into '{prefix}.{{table}}' --schema-registry {}",
                address(&format!("{prefix}.public.*")),
                registry.url
            ));
            tables.iter().for_each(|(table, columns)| {
                until_equal(scratch, &format!("{prefix}.{table}"), columns, run)
            });
        }
    }
    drop(debezium);
}
