//! Avro that Apache's Python library wrote, through a real broker and a real registry.

use penstock_test_support::servers::{Registry, Web};
use penstock_test_support::{Broker, Message};

use crate::common::avro::{framed, write};
use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};
use crate::common::web::{answer, answering};

const WEATHER: &str = r#"{"type":"record","name":"Weather","fields":[{"name":"station","type":"string"},{"name":"temp","type":"int"}]}"#;

fn record(name: &str, fields: &[(&str, &str)]) -> String {
    let fields: Vec<String> =
        fields.iter().map(|(name, rest)| format!(r#"{{"name":"{name}","type":{rest}}}"#)).collect();
    format!(r#"{{"type":"record","name":"{name}","fields":[{}]}}"#, fields.join(","))
}

fn with_topic(
    target: Target,
    topic: &str,
    messages: &[Vec<u8>],
    table: &str,
) -> (Scratch, impl Fn(&str) -> String + use<>) {
    let broker = Broker::shared();
    broker.fill_topic(topic, 1, messages);
    let (scratch, source) = (
        target.scratch().and_broker(broker),
        format!("KafkaSource(stream='{topic}', brokers=:'b', stop_on_eof=true)"),
    );
    scratch.rows(table);
    (scratch, move |parameters: &str| {
        format!("COPY t SOURCE {source} PARSER KafkaAvroParser({parameters})")
    })
}

#[test]
fn logical_and_nested_types_by_an_external_schema() {
    let logical = |base: &str, name: &str| {
        format!(r#"{{"type":"{base}","logicalType":"{name}","precision":9,"scale":2}}"#)
    };
    let schema = record(
        "All",
        &[
            ("day", &logical("int", "date")),
            ("seen", &logical("long", "timestamp-micros")),
            ("clock", &logical("int", "time-millis")),
            ("amounts", &format!(r#"{{"type":"array","items":{}}}"#, logical("bytes", "decimal"))),
            ("note", r#"["string","null"],"default":"n/a""#),
            ("user", &record("User", &[("Name", r#""string""#), ("key", r#""bytes""#)])),
            ("counts", r#"{"type":"map","values":"long"}"#),
        ],
    );
    let good = write(
        "datum",
        &schema,
        r#"[dict(day=datetime.date(2024, 3, 1), clock=datetime.time(1, 2, 3, 4000), note=None,
        seen=datetime.datetime(9999, 12, 31, 23, 59, 59, 999999, datetime.timezone.utc), user=dict(Name="ann", key=b"\xff"),
        amounts=[Decimal("-1.28"), Decimal("1.28"), Decimal("-1.29")], counts={"a.b": 4294967297})]"#,
    );
    let messages = [good.clone(), good[..good.len() - 1].to_vec(), [&good[..], b"x"].concat()];
    let table = r#"CREATE FLEX TABLE t (day DATE, seen TIMESTAMP, clock TIME, amounts ARRAY[NUMERIC(9,2)], note VARCHAR,
                   "user.name" VARCHAR, user ROW(key VARBINARY), "counts.a.b" INT)"#;
    for mode in ["native", "wasm"] {
        let (scratch, copy) =
            with_topic(Target::DuckDb, &format!("avro-types-{mode}"), &messages, table);
        let (rows, warning) = scratch.with(&["--plugin-mode", mode]).warned(&format!(
            "SET TimeZone = 'America/Denver'; {}; SELECT * EXCLUDE __raw__ FROM t; SELECT __raw__ FROM t",
            copy(&format!("external_schema='{schema}'"))
        ));
        let expected = [
            "1",
            r"2024-03-01|9999-12-31 23:59:59.999999|01:02:03.004|[-1.28, 1.28, -1.29]||ann|{'key': '\\xFF'}|4294967297",
            r#"{"day":"2024-03-01","seen":"9999-12-31T23:59:59.999999Z","clock":"01:02:03.004","amounts":[-1.28,1.28,-1.29],"note":null,"user.Name":"ann","user.key":"ÿ","counts.a.b":4294967297}"#,
        ];
        assert_eq!(rows, expected.join("\n"));
        assert_has(&warning, "offset 1: it is not Avro of its schema: it ends inside a value");
        assert_has(&warning, "offset 2: it is not Avro of its schema: bytes follow its last value");
    }
}

#[test]
fn flattening_and_codecs() {
    let schema = record(
        "R",
        &[
            ("r", &record("Inner", &[("a", r#"{"type":"array","items":"int"}"#)])),
            ("m", r#"{"type":"map","values":"int"}"#),
        ],
    );
    let scratch = Scratch::new();
    scratch.write("datum", write("datum", &schema, "[dict(r=dict(a=[7]), m=dict(k=8))]"));
    // Between its header and its trailer, gzip holds plain deflate.
    scratch.sh("gzip -n <datum | tail -c +11 | head -c -8 >deflated");
    let (scratch, copy) = with_topic(
        Target::DuckDb,
        "avro-flat",
        &[scratch.read("deflated")],
        "CREATE FLEX TABLE t (r_a_0 INT)",
    );
    let cases = [
        ("flatten_arrays=True, key_separator='_'", r#"{"r_a_0":7,"m_k":8}|7"#),
        (
            "flatten_arrays=False, flatten_maps=False, flatten_records=False",
            r#"{"r":{"a":[7]},"m":{"k":8}}|"#,
        ),
    ];
    for (parameters, row) in cases {
        let sql = copy(&format!("external_schema='{schema}', codec='deflate', {parameters}"));
        assert_eq!(
            scratch.rows(&format!("{sql}; SELECT * FROM t; DELETE FROM t")),
            format!("1\n{row}\n1")
        );
    }
    assert_has(&scratch.error(&copy("external_schema='{'")), "external_schema is not valid");
    assert_has(
        &scratch.error(&copy("schema_registry_subject='s'")),
        "schema_registry_subject needs schema_registry_url",
    );
}

on_both_targets!(a_container_gives_rows_and_rejects_that_can_be_replayed);
fn a_container_gives_rows_and_rejects_that_can_be_replayed(target: Target) {
    let topic = &target.unique("avro-containers");
    let records =
        "[dict(station='a', temp=1), dict(station='long', temp=2), dict(station='c', temp=3)]";
    let whole = write("deflate", WEATHER, records);
    let messages = [whole.clone(), whole[..whole.len() - 1].to_vec(), b"plain".to_vec()];
    let (scratch, copy) = with_topic(
        target,
        topic,
        &messages,
        "CREATE TABLE t (station VARCHAR(1), temp INT, at_ INT)",
    );
    scratch.write("in.avro", write("bzip2", WEATHER, records));
    let rows = scratch.rows(&format!(
        "{} REJECTED DATA AS TABLE r; COPY t FROM 'in.avro' PARSER FAVROPARSER(enforce_length=true) REJECTED DATA AS TABLE f;
         SELECT row_number FROM f; ALTER TABLE t ALTER station TYPE VARCHAR(9);
         COPY t (station, temp, at_ AS KafkaOffset() + 10) FROM REJECTS r PARSER KafkaAvroParser(); COPY t FROM REJECTS f PARSER FAVROPARSER();
         SELECT list(temp ORDER BY temp), max(at_) FROM t; SELECT koffset, rejected_reason FROM r ORDER BY 1",
        copy("with_metadata=true, enforce_length=true")
    ));
    let rejects = "1|it is not a valid Avro container: it ends inside a value\n2|it has no schema in it; give external_schema or schema_registry_url";
    assert_eq!(rows, format!("2\n2\n2\n1\n1\n[1, 1, 2, 2, 3, 3]|10\n{rejects}"));

    // Only the record that gives NULL is kept, and not its whole block.
    let sql = "CREATE TABLE u (n INT NOT NULL); COPY u (temp FILLER INT, n AS nullif(temp, 2)) FROM 'in.avro' PARSER FAVROPARSER() REJECTED DATA 'bad'";
    assert_eq!(scratch.rows(&format!("{sql}; COPY t FROM 'bad' PARSER FAVROPARSER()")), "2\n1");
    scratch.write("cut.avro", &messages[1]);
    assert_has(
        &scratch.error("COPY t FROM 'cut.avro' PARSER FAVROPARSER()"),
        "cut.avro: FAVROPARSER: the file is not valid Avro: it is cut off",
    );
}

#[test]
fn several_versions_in_one_topic_by_id_and_by_subject() {
    let registry = Registry::shared();
    let versions = [
        record("V", &[("n", r#""int""#), ("old", r#""string""#)]),
        record(
            "V",
            &[
                ("n", r#""long""#),
                ("new", r#""string","aliases":["old"]"#),
                ("note", r#"["string","null"],"default":"n/a""#),
            ],
        ),
    ];
    let ids = versions.each_ref().map(|schema| registry.add("versions-value", schema, &[]));
    let messages = [
        framed(ids[0], &versions[0], "dict(n=1, old='a')"),
        framed(ids[1], &versions[1], "dict(n=4294967297, new='b', note=None)"),
        framed(999_999, &versions[0], "dict(n=3, old='c')"),
        b"{}".to_vec(),
    ];
    let (scratch, copy) = with_topic(
        Target::DuckDb,
        "avro-versions",
        &messages,
        "CREATE TABLE t (n INT, old VARCHAR, new VARCHAR, note VARCHAR)",
    );
    let load = |more: &str| {
        format!(
            "{}; SELECT * FROM t; DELETE FROM t",
            copy(&format!("schema_registry_url='{}/' {more}", registry.url))
        )
    };
    let (rows, warning) = scratch.warned(&load(""));
    assert_eq!(rows, "2\n1|a||\n4294967297||b|\n2");
    assert_has(&warning, "offset 2: schema 999999: the registry does not have it");
    assert_has(&warning, "offset 3: it does not start with a zero");
    let subject = ", schema_registry_subject='versions-value'";
    for version in ["", ", schema_registry_version='2'"] {
        assert_eq!(
            scratch.rows(&load(&format!("{subject}{version}"))),
            "2\n1||a|n/a\n4294967297||b|\n2"
        );
    }
    let version = format!("schema_registry_url='{}/subjects/versions-value/versions", registry.url);
    assert_eq!(
        scratch
            .rows(&format!("{}; SELECT * FROM t; DELETE FROM t", copy(&format!("{version}/2'")))),
        "2\n1||a|n/a\n4294967297||b|\n2"
    );
    assert_has(&scratch.error(&copy(&format!("{version}/1'"))), "does not fit the subject's");
    assert_has(&scratch.error(&copy(&format!("{version}/2'{subject}"))), "before /subjects");
    assert_has(
        &scratch.error(&load(&format!("{subject}, schema_registry_version=1"))),
        "does not fit the subject's: field \"n\"",
    );
    assert_has(
        &scratch.error(&load(&format!("{subject}, schema_registry_version=9"))),
        "the registry does not have it",
    );

    let input = format!("kafka://{}/avro-versions", Broker::shared().address);
    assert_has(&scratch.load(&[&input, "--into", "made"], "").err, "give --schema-registry URL");
    assert_has(
        &scratch.load(&[&input, "--into", "made", "--schema-registry", &registry.url], "").rows(),
        "2 loaded into new table made, 2 rejected",
    );
}

#[test]
fn references_are_fetched_with_what_they_refer_to() {
    let registry = Registry::shared();
    let currency =
        r#"{"type":"enum","name":"Currency","namespace":"shop","symbols":["EUR","NOK"]}"#;
    let money =
        |currency: &str| record("shop.Money", &[("cents", r#""long""#), ("currency", currency)]);
    registry.add("currency", currency, &[]);
    registry.add("money", &money(r#""shop.Currency""#), &[("shop.Currency", "currency")]);
    let id = registry.add(
        "order",
        &record("Order", &[("total", r#""shop.Money""#), ("tax", r#""shop.Money""#)]),
        &[("shop.Money", "money")],
    );
    let inline = record("Order", &[("total", &money(currency)), ("tax", r#""shop.Money""#)]);
    let message = framed(
        id,
        &inline,
        "dict(total=dict(cents=5, currency='NOK'), tax=dict(cents=1, currency='EUR'))",
    );
    let (scratch, copy) = with_topic(
        Target::DuckDb,
        "avro-references",
        &[message],
        r#"CREATE TABLE t ("total.currency" VARCHAR, tax VARCHAR)"#,
    );
    let rows = scratch.rows(&format!(
        "{}; SELECT * FROM t",
        copy(&format!("schema_registry_url='{}'", registry.url))
    ));
    assert_eq!(rows, "1\nNOK|{\"cents\":1,\"currency\":\"EUR\"}");
}

#[test]
fn a_registry_behind_tls_and_a_password_and_one_that_is_down() {
    let registry = Registry::shared();
    let message =
        framed(registry.add("weather", WEATHER, &[]), WEATHER, "dict(station='a', temp=1)");
    let (scratch, copy) =
        with_topic(Target::DuckDb, "avro-secure", &[message], "CREATE TABLE t (temp INT)");
    let web = Web::start(&scratch.path(""), &registry.url);
    let paths = [
        ("ca", "hashed"),
        ("cert", "client.pem"),
        ("key", "client.key"),
        ("key_password", "password"),
    ];
    let tls = paths.map(|(kind, file)| {
        format!(", schema_registry_ssl_{kind}_path='{}'", web.file(file).display())
    });
    let at = |url: &str, more: &str| {
        format!("{} REJECTED DATA AS TABLE r", copy(&format!("schema_registry_url='{url}'{more}")))
    };
    let (url, login) = (
        format!("{}/private", web.https),
        ", schema_registry_user='ann', schema_registry_password='sesame'",
    );
    assert_eq!(scratch.rows(&at(&url, &(tls.concat() + login))), "1");
    assert_eq!(scratch.rows(&at(&url.replace("//", "//ann:sesame@"), &tls.concat())), "1");

    let closing = format!("http://{}", answering(|_, _| String::new()));
    let failing = format!("http://{}", answering(|_, _| answer("500 Down", "")));
    let cases = [
        (at(&url.replace("//", "//ann:hunter2@"), &tls.concat()), "it answers 401"),
        (at(&url, &format!("{}{login}", tls[0])), "it answers 403"),
        (at(&url, login), "certificate"),
        (at(&url, &tls[..3].concat()), "its password is wrong"),
        (at(&web.http, ""), "it answers 404"),
        (at(&closing, ""), "cannot be asked"),
        (at(&failing, ""), "it answers 500"),
    ];
    for (sql, cause) in cases {
        let error = scratch.error(&sql);
        assert_has(&error, cause);
        assert!(!error.contains("hunter2") && !error.contains("sesame"), "{error}");
    }
    assert_eq!(scratch.rows("SELECT count(*), (SELECT count(*) FROM r) FROM t"), "2|0");
}

#[test]
fn a_tombstone_with_an_avro_key_deletes_its_row() {
    let (registry, broker) = (Registry::shared(), Broker::shared());
    let key = record("Key", &[("station", r#""string""#)]);
    let [key_id, id] = [("stations-key", &*key), ("weather", WEATHER)]
        .map(|(it, schema)| registry.add(it, schema, &[]));
    let values =
        ["a", "b"].map(|name| framed(id, WEATHER, &format!("dict(station='{name}', temp=1)")));
    let table = "CREATE TABLE t (station VARCHAR PRIMARY KEY, temp INT NOT NULL)";
    let ((scratch, copy), writer) =
        (with_topic(Target::DuckDb, "avro-keyed", &values, table), broker.writer(&[]));
    let key = framed(key_id, &key, "dict(station='a')");
    writer.send(
        "avro-keyed",
        Message { partition: 0, key: Some(&key), value: None, timestamp: None, headers: &[] },
    );
    writer.flush();
    let copy = copy(&format!("schema_registry_url='{}'", registry.url));
    assert_eq!(scratch.rows(&format!("{copy} UPSERT KEY (station); SELECT * FROM t")), "3\nb|1");
}
