//! Follows each guide from its first step to its last.

use std::fs;

use penstock_test_support::databases::PASSWORD;
use penstock_test_support::{Broker, Postgres, connect, root, wait_for};

use super::page::Page;
use crate::common::daemon::Daemon;
use crate::common::scratch::assert_has;
use crate::common::toolchains::succeed;
use crate::kafka::follow::get;

pub fn follow_a_topic(page: &mut Page) {
    let table = page.topic(Broker::shared(), "clicks", 2, [""; 0]);
    page.sh("kcat");
    assert_has(&page.sh("penstock load"), "TIMESTAMPTZ");
    let follow = page.take("penstock load");
    let loader = page.start(&follow);
    page.scratch.until(&format!("SELECT count(*) FROM {table}"), "2");
    assert_has(&page.sh("penstock sql"), " /cart |");

    drop(loader);
    page.sh("kcat");
    let loader = page.start(&follow);
    page.scratch.until(&format!("SELECT id, coupon FROM {table} ORDER BY id"), "1|\n2|\n3|SPRING");
    page.scratch.until(&format!("SELECT count(*) FROM {table}_rejected"), "1");
    assert_has(&page.sh("penstock rejects"), "JSON");
    assert_has(&page.sh("penstock status"), "\"rejected\":1");
    loader.stop();
}

pub fn mirror_a_database(page: &mut Page) {
    let (broker, source) =
        (Broker::shared(), Postgres::start(&["wal_level=logical", "fsync=off", "ssl=off"]));
    source.run("me", "postgres", "CREATE DATABASE guided");
    let run = |sql: &str| source.run("me", "guided", sql);
    run(
        "CREATE TABLE orders (id INT PRIMARY KEY, total NUMERIC(6,2) DEFAULT 1); INSERT INTO orders VALUES (1, 2.5), (2, 4)",
    );
    page.variable("SHOP_PASSWORD", PASSWORD);
    for (text, with) in [
        ("shop", "guided"),
        ("db.example.com", "127.0.0.1"),
        ("5432", &source.port.to_string()),
        ("reader", "me"),
        ("…", PASSWORD),
        ("localhost:9092", &broker.address),
    ] {
        page.swap(text, with);
    }
    page.sh("penstock load \"odbc");
    assert_eq!(page.rows("FROM copy.orders ORDER BY id"), "1|2.50\n2|4.00");

    broker.create_topic("guided.public.orders", 1, &[]);
    let _debezium = connect::start(broker, &page.scratch.path(""), "", &[page.take("name=")]);
    let follow = page.take("penstock load");
    let loader = page.start(&follow);
    page.scratch.until("FROM mirror.orders ORDER BY id", "1|2.50\n2|4.00");
    run(
        "DELETE FROM orders WHERE id = 1; ALTER TABLE orders ADD note TEXT; UPDATE orders SET total = NULL, note = 'late'",
    );
    page.scratch.until("FROM mirror.orders", "2||late");
    loader.stop();
}

pub fn load_a_folder(page: &mut Page) {
    page.sh("mkdir");
    assert_has(&page.sh("penstock load"), "3 loaded into new table sales");
    assert_has(&page.sh("penstock sql"), "15.50");
    let script = page.take("printf");
    let again = page.shell(&script).output().unwrap();
    assert_has(&String::from_utf8_lossy(&again.stdout), "1 loaded into table sales, 1 rejected");
    page.sh("penstock sql");
    assert_eq!(page.rows("SELECT count(*) FROM sales"), "5");
    let april =
        "SELECT item, region, day__text FROM sales WHERE source_file LIKE '%april%' ORDER BY item";
    assert_eq!(page.rows(april), "blue ink|north|\npen|north|2026-04-31");
}

pub fn write_a_plugin(page: &mut Page) {
    let note = r#"{"id": 1, "note": "ask bo@example.com"}"#;
    let topic = page.topic(Broker::shared(), "notes", 1, [note]);
    page.sh("penstock plugin new");
    let (source, cases) = (page.take("use penstock_sdk"), page.take("[[case]]"));
    page.scratch.write("hide-mail/src/lib.rs", &source);
    page.scratch.write("hide-mail/tests.toml", cases);
    assert_has(&page.sh("penstock plugin test"), "1 passed, 0 failed");
    let follow = page.take("penstock load");
    let loader = page.start(&follow);
    page.scratch.until(&format!("SELECT note FROM {topic}"), "ask hidden");

    page.scratch.write("hide-mail/src/lib.rs", source.replace("\"hidden\"", "\"nobody\""));
    let script = page.take("penstock plugin export");
    let compared = page.shell(&script).output().unwrap();
    assert_has(&String::from_utf8_lossy(&compared.stdout), "ask nobody");
    page.sh("penstock sql");
    let latest = format!("SELECT count(*) > 0 FROM {topic} WHERE note = 'ask nobody'");
    wait_for("the new version to load", || {
        Broker::shared().writer(&[]).send_all(&topic, 1, [note]);
        (page.scratch.rows(&latest) == "t").then_some(())
    });
    loader.stop();
}

pub fn production(page: &mut Page) {
    let (server, name) = (Postgres::shared(), Postgres::shared().create_database());
    let table = page.topic(Broker::shared(), "orders", 1, [r#"{"id":1,"total":2.5}"#]);
    page.swap("postgres://loader@db.example.com/shop", &server.url(&name, &name));
    page.swap("…", PASSWORD);
    let (definitions, variables) = (page.take("CREATE TABLE"), page.take("PENSTOCK_DB"));
    page.scratch.sh("mkdir pipelines");
    page.scratch.write("pipelines/orders.sql", definitions);
    let exports: String = variables.lines().map(|line| format!("export '{line}'\n")).collect();
    let run = |page: &mut Page, start: &str| {
        let script = page.take(start);
        succeed(&mut page.shell(&format!("{exports}{script}")))
    };
    run(page, "penstock apply");

    let read = |name: &str| fs::read_to_string(root().join("deploy").join(name)).unwrap();
    let unit = read("penstock.service");
    let command = unit.lines().find_map(|line| line.strip_prefix("ExecStart=/opt/penstock/bin/"));
    let script =
        format!("{exports}PENSTOCK_RUN_FLAGS='--worker --metrics 0'\nexec {}", command.unwrap());
    let mut service = Daemon::start(&mut page.shell(&script));
    let url = service.says("metrics are at ").split('"').next().unwrap().to_owned();
    wait_for("the row", || {
        (server.run(&name, &name, &format!("SELECT total FROM {table}")) == "2.50").then_some(())
    });
    assert_has(&run(page, "penstock status"), "running");

    let rules = read("alerts.yml");
    let words = rules.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
    let metrics: Vec<&str> = words.filter(|word| word.starts_with("penstock_")).collect();
    assert!(metrics.len() >= 4);
    wait_for("each metric of the alerts", || {
        let given = get(&url);
        metrics.iter().all(|metric| given.contains(&format!("\n{metric}{{"))).then_some(())
    });
    service.stop();
}
