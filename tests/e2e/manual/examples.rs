//! For each page: what its examples need, and what they must give.

use aes_gcm::aead::Aead;
use aes_gcm::{Aes256Gcm, KeyInit};
use penstock_test_support::databases::PASSWORD;
use penstock_test_support::secured::{KEY_PASSWORD, LOGINS, SecuredBroker};
use penstock_test_support::servers::{IcebergRest, Registry};
use penstock_test_support::{Broker, Postgres, root, wait_for};

use super::page::Page;
use crate::common::avro;
use crate::common::orc::orc;
use crate::common::scheduling::ids;
use crate::common::scratch::{PENSTOCK, Ran, Scratch, assert_has};
use crate::common::target::Target;
use crate::common::toolchains::{example, succeed, tool};
use crate::kafka::vkconfig_import;

const HITS: &str = r#"CREATE TABLE hits AS SELECT 7 AS id,
    '{"name": "caf\u00e9", "user": {"name": "ann", "tags": ["a", "b"]}, "tags": [1]}' AS body"#;

pub fn readme(page: &mut Page) {
    let hit = r#"1,2026-01-02 03:04:05,/a,"{""user"": {""name"": ""ann""}}""#;
    page.topic(Broker::shared(), "hits", 2, [hit, hit, "bad"]);
    let rows = page.sql("", "CREATE TABLE hits", "SELECT rejected_data FROM hits_rejected");
    assert!(rows.starts_with("2\nann|2\n") && rows.ends_with("\nbad"), "{rows}");

    page.scratch.sh(r"printf 'item,amount\npen,3\nink,4\n' | gzip >sales.csv.gz");
    assert_has(&page.sh("penstock load sales"), "2 loaded into new table sales");

    let lines = [r#"{"id":1,"level":"info"}"#, r#"{"id":2,"level":"error"}"#];
    page.topic(Broker::shared(), "logs", 1, lines);
    page.launch("penstock plugin new", "FROM errors", "2|error");
}

pub fn binary(page: &mut Page) {
    let schema = r#"{"type":"record","name":"Event","fields":[{"name":"id","type":"long"}]}"#;
    let id = Registry::shared().add("manual-value", schema, &[]);
    page.swap("http://localhost:8081", &Registry::shared().url);
    let topic = page.topic(Broker::shared(), "events", 1, [avro::framed(id, schema, "dict(id=4)")]);
    page.scratch.write(&format!("{topic}.avro"), avro::write("null", schema, "[dict(id=3)]"));
    let rows =
        page.sql("CREATE TABLE events (id INT)", "COPY events", "SELECT sum(id) FROM events");
    assert_eq!(rows, "1\n1\n7");

    page.scratch.write("order.proto", "syntax = 'proto3'; message Order { int64 id = 1; }");
    page.scratch.write("orders.bin", b"\x02\x08\x07");
    assert_eq!(page.sql("CREATE TABLE orders (id INT)", "COPY orders", "FROM orders"), "1\n7");

    page.swap("s3://lake/", "s3://lake/manual/");
    page.rows("COPY (SELECT 'pen' AS item, 3 AS amount) TO 'part' (FORMAT parquet)");
    page.s3().put("lake/manual/sales/day%3D2026-01-02/part.parquet", &page.scratch.read("part"));
    page.scratch.write("sales.orc", orc(vec![5]));
    let table = "CREATE TABLE sales (item VARCHAR, amount INT, day DATE, a INT)";
    let rows = page.sql(table, "COPY sales", "FROM sales ORDER BY item");
    assert_eq!(rows, "1\n1\npen|3|2026-01-02|\n|||5");
}

pub fn change_events(page: &mut Page) {
    let (broker, topic) = (Broker::shared(), "manual.public.orders");
    broker.fill_topic(topic, 1, [r#"{"before":null,"after":{"id":1},"source":{},"op":"c"}"#]);
    page.swap("shop.", "manual.");
    page.swap("localhost:9092", &broker.address);
    page.launch("penstock load", "FROM mirror.orders", "1");
    assert_eq!(
        page.sql("CREATE TABLE orders (id INT PRIMARY KEY)", "COPY orders", "FROM orders"),
        "1\n1"
    );
}

pub fn growth(page: &mut Page) {
    page.sh("echo");
    assert_eq!(page.rows("FROM items ORDER BY id"), "1|5.00|\n2|7.25|red");
    page.scratch.write("hits.json", r#"{"id":1,"url":"/a"}"#);
    assert_eq!(page.sql("", "CREATE TABLE hits", "SELECT id, url FROM hits"), "1\n1|/a");
}

pub fn copy(page: &mut Page) {
    let table = "CREATE TABLE people (name VARCHAR(7), born DATE, file VARCHAR)";
    let rows = page.sql(table, "COPY people (first", "Ann|Lee|03 Feb 1990\n\\.\nFROM people");
    assert_eq!(rows, "1\nAnn Lee|1990-02-03|STDIN");

    page.scratch.write("in.csv", "name\nAnnabel Lee\n");
    let load =
        "COPY people FROM 'in.csv' PARSER FCSVPARSER() REJECTED DATA AS TABLE people_rejected";
    let rows = page.sql(load, "ALTER TABLE people", "SELECT max(name) FROM people");
    assert_eq!(rows, "0\n1\nAnnabel Lee");
}

pub fn external(page: &mut Page) {
    let (server, name) = (Postgres::shared(), Postgres::shared().create_database());
    server.run(&name, &name, "CREATE TABLE people AS SELECT 101 AS id, 'ann' AS name");
    let login = format!("Database={name};UID={name};PWD={PASSWORD};CommLog=0");
    let address = format!("Server=127.0.0.1;Port={}", server.port);
    page.variable("CRM", &format!("Driver=PostgreSQL Unicode;{address};{login}"));
    let example = page.take("CREATE EXTERNAL TABLE");
    let rows = page.rows(&format!("{example}; FROM people"));
    let (_, shown) = example.split_once("-- remote_sql | ").unwrap();
    assert_has(&rows, &format!("\nremote_sql|{shown}101|ann"));
}

pub fn files(page: &mut Page) {
    let s3 = page.s3();
    page.swap("s3://archive/", "s3://lake/manual/");
    page.swap("store.example.com:9000", &s3.address);
    s3.put("lake/manual/hits/a.csv", b"id\n4\n");
    page.scratch.sh(
        r"mkdir logs; for m in 06 07; do printf 'id\n3\n' | gzip >logs/2026-$m-01.csv.gz; done",
    );
    let rows = page.sql("CREATE TABLE hits (id INT)", "COPY hits", "SELECT sum(id) FROM hits");
    assert_eq!(rows, "2\n7");
    // With the example's key cleared, the environment's counts again.
    let load =
        "ALTER SESSION SET AWSEnableHttps = 0; COPY hits FROM 's3://archive/hits/a.csv' SKIP 1";
    assert_eq!(page.sql("", "ALTER SESSION SET AWSAuth", load), "1");
}

pub fn flex(page: &mut Page) {
    let tweet =
        |name: &str, count: u8| format!(r#"{{"user":{{"name":"{name}"}},"retweets":{count}}}"#);
    page.scratch.write("tweets.json", tweet("ann", 10) + &tweet("bo", 9));
    let rows = page.sql("", "CREATE FLEX TABLE", "");
    assert!(rows.starts_with("2\nann|1\n") && rows.ends_with("\nann|10\nbo|9"), "{rows}");
}

pub fn from_vertica(page: &mut Page) {
    let topic = page.topic(Broker::shared(), "imported", 4, ids(0..32));
    page.scratch = vkconfig_import::exported(Target::DuckDb, &topic);
    page.sh("vkconfig import");
    assert_eq!(page.rows("SELECT microbatch FROM site.stream_microbatches"), "hits");
}

pub fn iceberg(page: &mut Page) {
    page.scratch.write("sales.csv", "day,amount\n2026-01-02,3\n2026-02-03,4\n");
    page.topic(Broker::shared(), "hits", 1, ids(0..4));
    page.launch(
        "penstock sql -c",
        "SELECT sum(batch) FROM penstock_catalog.iceberg_publications",
        "3",
    );
    page.scratch.write(
        "orders.json",
        r#"{"id":1,"at":"2026-01-02 03:04:05+00","items":["pen"],"total":3}"#,
    );
    let files = "SELECT sum(amount) FROM 'lake/shop/sales/data/*.parquet'; SELECT count(*) FROM 'lake/web/hits/data/*.parquet'";
    assert_eq!(page.sql("", "CREATE TABLE lake.shop", files), "1\n7\n4");

    page.swap("https://catalog.example.com", &format!("http://{}", IcebergRest::shared().address));
    page.variable("CATALOG_TOKEN", "any");
    page.s3();
    assert_eq!(
        page.sql(
            "",
            "CREATE CATALOG cloud",
            "SELECT count(*) FROM penstock_catalog.external_catalogs"
        ),
        "2"
    );
}

pub fn install(page: &mut Page) {
    page.variable("HOME", page.scratch.path("home").to_str().unwrap());
    page.sh("penstock man");
    assert!(page.scratch.path("home/.cargo/share/man/man1/penstock-load.1").exists());
}

pub fn json(page: &mut Page) {
    assert_has(&page.sql(HITS, "SELECT id, JsonArrayUnnestStrings", ""), "7|a\n7|b");
    let again = "SELECT JsonQueryString(body, 'name') FROM hits";
    assert_eq!(
        page.sql(again, "SELECT JsonQueryString", &format!(";{again}")),
        "café\ncaf\\u00e9\ncaf\\u00e9"
    );
}

pub fn kafka(page: &mut Page) {
    let topic = page.topic(Broker::shared(), "events", 1, ids(0..5002));
    let tables = "CREATE TABLE events (id INT, name VARCHAR, part INT, pos INT, key VARCHAR);
                  CREATE TABLE loaded (topic VARCHAR, part INT, last INT)";
    assert_eq!(page.sql(tables, "COPY events SOURCE KafkaSource(stream='events',", ""), "5002");
    let rows = page.sql("", "COPY events SOURCE KafkaSource(stream='events|0|5000'", "FROM loaded");
    assert_eq!(rows, format!("2\n1\n{topic}|0|5001"));
    let rows = page.sql("", "COPY events (id", "SELECT count(*) FROM events WHERE id = pos");
    assert_eq!(rows, "5002\n5002");
    assert_has(&page.sql("", "SELECT KafkaListTopics", ""), &format!("{topic}|1"));
}

/// Puts the secured broker's files under the names that the pages use.
fn secured(page: &Page, client_key: &str) -> &'static SecuredBroker {
    let broker = SecuredBroker::shared();
    for (from, to) in
        [("root.crt", "root.crt"), ("client.chain", "client.crt"), (client_key, "client.key")]
    {
        std::fs::copy(broker.file(from), page.scratch.path(to)).unwrap();
    }
    broker
}

pub fn kafka_security(page: &mut Page) {
    page.scratch = Scratch::new().with_scheduler(&SecuredBroker::shared().open, "");
    let broker = secured(page, "client.key");
    let topic = page.topic(&broker.open, "events", 1, ids(0..4));
    page.scratch.schedule(&topic, "(id INT)", "");
    page.variable("KEY_PASSWORD", KEY_PASSWORD);
    page.swap("kafka:9094", &broker.sasl_tls);
    page.scratch.write("login.json", format!(r#"{{"sasl.password": "{}"}}"#, LOGINS[2].1));
    let (session, load) = (page.take("ALTER SESSION"), page.take("COPY events"));
    let check =
        format!("SELECT KafkaCheckBrokers(USING PARAMETERS brokers='{}') OVER ()", broker.mutual);
    let rows = page.scratch.rows(&format!("{session} {load} {check}"));
    assert_eq!(rows, format!("4\n1|{}", broker.mutual.replace(':', "|")));

    page.scratch.sh(&format!(
        "openssl pkcs12 -export -name vsched -inkey client.key -in client.crt -out keys.p12 \
             -passin pass:{KEY_PASSWORD} -passout pass:{KEY_PASSWORD}
         keytool -J-XX:TieredStopAtLevel=1 -noprompt -importcert -alias CARoot -file root.crt \
             -keystore trust.jks -storetype JKS -storepass {KEY_PASSWORD} 2>/dev/null"
    ));
    page.swap("/etc/penstock/", "./");
    page.swap("…", KEY_PASSWORD);
    page.scratch
        .vk(&format!("cluster --update --cluster k --hosts {} --skip-validation", broker.mutual));
    page.launch("export VKCONFIG_JVM_OPTS", "SELECT count(*) FROM events", "8");
}

pub fn odbc(page: &mut Page) {
    page.scratch.sh(
        r#"sqlite3 crm "CREATE TABLE people (id INTEGER); INSERT INTO people VALUES (3), (4)""#,
    );
    page.scratch.write("odbc.ini", "[crm]\nDriver=SQLite3\nDatabase=crm\n");
    page.variable("ODBCINI", page.scratch.path("odbc.ini").to_str().unwrap());
    assert_eq!(page.sql("CREATE TABLE people (id INT)", "COPY people", "DROP TABLE people"), "2");
    let twice = page.take("penstock load").repeat(2);
    Ran::fed(&mut page.shell(&twice), b"").rows();
    assert_eq!(page.rows("SELECT sum(id) FROM people"), "7");
}

pub fn pipelines(page: &mut Page) {
    let broker = Broker::shared();
    page.topic(
        broker,
        "orders",
        1,
        [r#"{"id":1,"env":"live","total":2.5}"#, r#"{"id":2,"env":"test"}"#],
    );
    page.variable("BROKERS", &broker.address);
    let definitions = page.take("CREATE TABLE orders");
    page.scratch.sh("mkdir pipelines");
    page.scratch.write("pipelines/all.sql", definitions);
    assert!(page.sh("penstock apply").contains("stopped"));
    assert_eq!(page.rows("SELECT id, total FROM orders"), "1|2.50");
}

pub fn postgres(page: &mut Page) {
    let (server, name) = (Postgres::shared(), Postgres::shared().create_database());
    page.swap("AUTHORIZATION loader", &format!("AUTHORIZATION {name}"));
    page.swap("postgres://loader@db.example.com/shop", &server.url(&name, &name));
    server.run("me", &name, &page.take("CREATE SCHEMA"));
    server.run("me", &name, &format!("REVOKE CREATE ON DATABASE {name} FROM {name}"));
    page.scratch.write("sales.csv", "item,amount\npen,3\nink,4\n");
    page.sh("penstock load");
    assert_eq!(server.run(&name, &name, "SELECT sum(amount) FROM sales"), "7");
}

pub fn producing(page: &mut Page) {
    let broker = secured(page, "client.plain");
    let [events, notifications] =
        ["events", "notifications"].map(|name| page.topic(&broker.open, name, 1, [""; 0]));
    // A notifier has only seconds to finish when its process ends.
    let _server = page.scratch.serve(&[]);
    let tables = "CREATE VIEW events AS SELECT 3 AS id, current_date AS day;
        CREATE TABLE failed (partition INT, key VARCHAR, message VARCHAR, failure_reason VARCHAR)";
    assert_eq!(page.sql(tables, "SELECT KafkaExport", ""), "");
    assert_eq!(page.sql("", "INSERT INTO failed", ""), "0");
    let sent = String::from_utf8(broker.open.kcat(&events, "%k %s\n")).unwrap();
    assert_eq!(sent.matches(r#"3 {"id":3,"day":"#).count(), 2, "{sent}");

    let wait = |text: &str| {
        let sent = || String::from_utf8(broker.open.kcat(&notifications, "%s")).unwrap();
        wait_for(text, || sent().contains(text).then_some(()));
    };
    assert_eq!(page.sql("", "CREATE NOTIFIER", ""), "OK");
    wait("Daily load finished.");
    let bad = "CREATE TABLE t (a INT); COPY t FROM STDIN;\n1\nbad\n\\.\n";
    assert_has(&page.sql("", "SELECT SET_DATA_COLLECTOR", &format!(";{bad}")), "Notifier: ops");
    wait("dc_load_rejects");

    let login = format!("sasl.mechanism=PLAIN;sasl.username=loader;sasl.password={}", LOGINS[0].1);
    page.scratch.write("sasl", format!("security.protocol=SASL_SSL;{login}"));
    let notify = format!(
        "ALTER NOTIFIER ops ACTION 'kafka://{}'; SELECT NOTIFY('secured', 'ops', 'notifications')",
        broker.sasl_tls
    );
    page.sql("", "CREATE CA CERTIFICATE", &notify);
    wait("secured");
}

pub fn scheduler(page: &mut Page) {
    for start in ["penstock load", "penstock sql"] {
        page.topic(Broker::shared(), "hits", 2, ids(0..4));
        page.launch(start, "SELECT sum(id) FROM hits", "6");
    }
}

pub fn text(page: &mut Page) {
    page.scratch.write("parts.txt", format!("0042{:<20}A \n", "hex bolt"));
    let table = "CREATE TABLE parts (id INT, name VARCHAR, code VARCHAR)";
    assert_eq!(page.sql(table, "COPY parts", "FROM parts"), "1\n42|hex bolt|A");
}

pub fn udx(page: &mut Page) {
    let library =
        std::path::Path::new(PENSTOCK).with_file_name("deps/libpenstock_duckdb_extension.so");
    succeed(tool("udx/duckdb/stamp", &root()).args([library, page.scratch.path("target/duckdb")]));
    for name in ["geohash", "decrypt"] {
        let component = example(&page.scratch, name);
        std::fs::copy(component, page.scratch.path(&format!("{name}.wasm"))).unwrap();
    }
    let cipher = Aes256Gcm::new(&[7; 32].into());
    let sealed = cipher.encrypt(&[0; 12].into(), &br#"{"id":3,"tags":["a"]}"#[..]).unwrap();
    page.topic(Broker::shared(), "hits", 1, vec![[&[0; 12][..], &sealed].concat(); 2001]);
    page.variable("KEY", &"07".repeat(32));
    page.variable("HOME", page.scratch.path("").to_str().unwrap());
    // Cargo's path to our own libduckdb is taken away.
    let run = |page: &Page, command: &str, input: &str| {
        Ran::fed(page.shell(command).env_remove("LD_LIBRARY_PATH"), input.as_bytes()).rows()
    };

    let command = page.take("duckdb -unsigned");
    let (functions, read) = (page.take("SELECT JsonQueryString"), page.take("FROM penstock_read"));
    let script = format!(
        ".mode list\n.headers off\n{};\n{functions} SELECT geohash(42.6, -5.6);\n{read}",
        page.swapped(HITS)
    );
    let rows = run(page, &command, &script);
    assert!(rows.starts_with("ann|1\nezs42\n3|[a]|1000\n"), "{rows}");
    assert_eq!(rows.lines().count(), 1002);

    let query = r#"print(database.sql("SELECT JsonQuery('[5]', '0')").fetchall())"#;
    let program = format!("import duckdb\n{}{query}", page.take("database = duckdb.connect"));
    assert_eq!(run(page, "python", &program), "[('5',)]");
}

pub fn upserts(page: &mut Page) {
    let changes = [r#"{"id":1,"name":"ann"}"#, r#"{"id":1,"name":"bo"}"#];
    page.topic(Broker::shared(), "customers", 1, changes);
    let table = "CREATE TABLE customers (id INT, name VARCHAR)";
    assert_eq!(
        page.sql(table, "COPY customers", "FROM customers; DROP TABLE customers"),
        "2\n1|bo"
    );
    page.launch("penstock load", "FROM customers", "1|bo");
    page.scratch.vk("load-spec --create --load-spec cdc --parser KafkaJSONParser");
    page.sh("vkconfig load-spec");
    assert_has(&page.scratch.vk("load-spec --read"), "UPSERT KEY (id)");
}

pub fn vkconfig(page: &mut Page) {
    page.rows(&format!("CREATE LIBRARY decrypt AS '{}'", example(&page.scratch, "decrypt")));
    page.variable("HITS_KEY", &"07".repeat(32));
    page.sh("vkconfig load-spec");
    assert_has(&page.scratch.vk("load-spec --read"), "DecryptFilter(key=ENV('HITS_KEY'))");
}
