//! The real Debezium reads a real MySQL, while Penstock is killed.

use std::thread::sleep;
use std::time::Duration;

use penstock_test_support::databases::{Engine, PASSWORD, RemoteDatabase};
use penstock_test_support::{Broker, connect};

use crate::common::daemon::Daemon;
use crate::common::random::{Random, setting};
use crate::common::scratch::Scratch;
use crate::common::target::Target;
use crate::streams::debezium::until_equal;

#[test]
fn a_mirror_of_mysql_equals_its_source() {
    let (broker, source, folder) =
        (Broker::shared(), RemoteDatabase::start(Engine::MySql), Scratch::new());
    source.run(
        "CREATE TABLE items (id BIGINT PRIMARY KEY, n INT UNSIGNED, price DECIMAL(12,2), made DATETIME(6), day DATE, size ENUM('s', 'l'), note LONGTEXT);
         INSERT INTO items VALUES (1, 4294967295, -12.34, '1969-07-20 20:17:40.123456', '2024-03-01', 'l', 'größe')",
    );
    broker.create_topic("store.test.items", 2, &[]);
    let connector = format!(
        "name=store\nconnector.class=io.debezium.connector.mysql.MySqlConnector\ntopic.prefix=store\ndatabase.hostname=127.0.0.1\ndatabase.port={}\n\
         database.user=me\ndatabase.password={PASSWORD}\ndatabase.server.id=19\ndatabase.include.list=test\ninclude.schema.changes=false\n\
         schema.history.internal=io.debezium.storage.file.history.FileSchemaHistory\nschema.history.internal.file.filename=history\n",
        source.port
    );
    let _debezium = connect::start(broker, &folder.path(""), "", &[connector]);
    let mirrors = [Target::DuckDb.scratch(), Target::Postgres.scratch()];
    let topics = format!("kafka://{}/store.test.*", broker.address);
    let follow = |scratch: &Scratch| {
        Daemon::start(scratch.penstock("load").args([
            &topics,
            "--into",
            "mirror.{table}",
            "--follow",
        ]))
        .once_it_says("launched")
    };
    let (mut followers, mut random) = (
        mirrors.each_ref().map(|scratch| Some(follow(scratch))),
        Random(setting("PENSTOCK_SEED", 19)),
    );
    for round in 0..8 {
        let change = |step: u64| match (random.below(5), 2 + random.below(30)) {
            (0 | 1, id) => format!(
                "REPLACE INTO items (id, n, price, note) VALUES ({id}, {step}, {step}.5, repeat('x', {step} * 500));"
            ),
            (2, id) => format!(
                "UPDATE items SET n = n + 1, made = '2024-03-01 12:00:00.000001' WHERE id % 7 = {id} % 7 AND id > 1;"
            ),
            (3, id) => {
                format!("UPDATE items SET id = {} WHERE id = {id};", 1000 + round * 100 + step)
            }
            (_, id) => format!("DELETE FROM items WHERE id = {id};"),
        };
        source.run(&(0..30).map(change).collect::<String>());
        if round == 3 {
            source.run("ALTER TABLE items ADD level INT NOT NULL DEFAULT 5");
        }
        sleep(Duration::from_millis(random.below(1500)));
        followers[round as usize % 2] = None;
        followers[round as usize % 2] = Some(follow(&mirrors[round as usize % 2]));
    }
    for scratch in &mirrors {
        let rows = |sql: &str| source.run(sql).replace('\t', "|").replace("NULL", "");
        until_equal(
            scratch,
            "mirror.items",
            "id, n, price, made, day, size, length(replace(note, 'größe', 'g')), level",
            rows,
        );
    }
}
