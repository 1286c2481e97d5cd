//! Spark reads what Penstock writes, and compacts a table while that is loaded.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{scope, sleep};
use std::time::Duration;

use penstock_test_support::databases::PASSWORD;
use penstock_test_support::servers::IcebergRest;
use penstock_test_support::{Broker, Postgres, installed, root};
use serde_json::{Value, json};

use crate::common::daemon::Daemon;
use crate::common::scheduling::{ids, produce};
use crate::common::target::Target;
use crate::iceberg::lake::{Home, Lake};
use crate::iceberg::tables::{RECORD, TYPES};
use crate::kafka::scheduler_faults::Stops;

#[test]
fn through_a_rest_catalog() {
    let settings = |_: &Lake| json!({"type": "rest", "uri": format!("http://{}", IcebergRest::shared().address)});
    compact_while_loading(Home::Rest(Target::Postgres), "spark-rest", settings);
}

#[test]
fn through_the_jdbc_catalog_in_our_database() {
    compact_while_loading(Home::Folder(Target::Postgres), "spark-jdbc", |lake| {
        let name = lake.owned_database.as_ref().unwrap();
        let uri = format!(
            "jdbc:postgresql://{}/{name}?currentSchema=penstock_catalog",
            Postgres::shared().address()
        );
        json!({"type": "jdbc", "uri": uri, "jdbc.user": name, "jdbc.password": PASSWORD, "warehouse": lake.path("lake")})
    });
}

fn compact_while_loading(home: Home, topic: &str, settings: impl Fn(&Lake) -> Value) {
    let broker = Broker::shared();
    broker.fill_topic(topic, 2, ids(1..101));
    let lake = Lake::in_scratch(
        Target::Postgres.scratch().with_scheduler(broker, "--frame-duration 1s"),
        home,
    );
    lake.write("a.json", RECORD);
    // Spark reads no table that has a column of times.
    let types = TYPES.replace("clock TIME, ", "");
    lake.sql(&format!("CREATE TABLE lake.NS.types ({types}) PARTITION BY (day(at), price, bucket(3, key)); COPY lake.NS.types FROM 'a.json' PARSER FJSONPARSER() ON NEW FIELD IGNORE"));
    lake.vk(&format!("source --create --source {topic} --cluster k"));
    lake.schedule(topic, "compacted");
    let scheduler = lake.launch("");

    let jars =
        [installed("spark/iceberg.jar"), installed("java-servers/postgresql-42.7.7.jar")].join(":");
    let mut python = lake.program(&installed("spark/bin/python"));
    python.arg(root().join("tests/e2e/slow/spark.py")).args([
        jars,
        settings(&lake).to_string(),
        lake.named("NS.compacted"),
    ]);
    let (mut spark, stop) =
        (Daemon::start(python.env("SPARK_LOCAL_IP", "127.0.0.1")), AtomicBool::new(false));
    let mut next = scope(|scope| {
        let producer = scope.spawn(|| {
            let mut next = 101;
            while !stop.load(Ordering::Relaxed) {
                produce(topic, 2, ids(next..next + 10));
                next += 10;
                sleep(Duration::from_millis(200));
            }
            next
        });
        let stops = Stops(&stop);
        // Beside other tests, all the steps together take longer than one wait may.
        for step in 0..3 {
            spark.says(&format!("step {step} starts"));
        }
        spark.says("it has compacted");
        drop(stops);
        producer.join().unwrap()
    });
    let loaded = "SELECT sum(partition_messages) FROM stream_config.stream_microbatch_history";
    lake.until(loaded, &(next - 1).to_string());
    assert!(!scheduler.stop().contains("cannot"));
    // Enough for our manifests to be merged, after which the deleted row must still be gone.
    for _ in 0..20 {
        lake.sql(&lake.copy_of(next..next + 1).replace(".t ", ".compacted "));
        next += 1;
    }
    lake.write("loaded", "");
    assert_eq!(spark.says("counts "), format!("{0} {0} 2", next - 2));
    assert_eq!(
        spark.says("types "),
        r#"{"id":1,"small":-7,"flag":true,"single":1.5,"wide":-0.25,"price":-12.34,"big":12345678901234567890.1234,"day":"1969-12-31","#.to_owned()
            + r#""at":"1900-01-01T00:00:00.500","moment":"2026-01-01T10:00:00.000Z","name":"Zoë","bytes":"YWI=","fixed":"Y2Q=","#
            + r#""key":"f79c3e09-677c-4bbd-a479-3f349cb785e7","doc":"{\"a\":[1]}","span":"1 day 02:00:00","list":[1,null],"pair":{"a":1,"b":"x"},"map":{"k":2}}"#
    );
    spark.ends();
    assert_eq!(lake.python("count('NS.compacted')"), format!("{0}|{0}", next - 2));
}
