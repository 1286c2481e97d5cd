//! Eight workers, three brokers, and PostgreSQL with a streaming replica, each on a host of its own.
//!
//! It prints how long each recovery took, which is where the times in `docs/operations.md` come from.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use penstock_test_support::databases::PASSWORD;
use penstock_test_support::network::{Host, in_own_network};
use penstock_test_support::{Broker, Postgres, wait_for};

use crate::common::daemon::Daemon;
use crate::common::scheduling::{ORIGINS, VKCONFIG};
use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::Target;
use crate::iceberg::lake::{Home, Lake};
use crate::kafka::scheduler_faults::{Stops, differences};

const WORKERS: u8 = 8;
const PARTITIONS: usize = 16;
const TOPIC: &str = "spread";

/// The two microbatches, which load the same topic into a table of PostgreSQL and into one of Iceberg.
const IN_POSTGRES: &str = "near";
const IN_ICEBERG: &str = "far";

#[test]
fn no_fault_of_a_network_loses_or_doubles_a_message() {
    in_own_network(|| {
        let hosts = |numbers: std::ops::Range<u8>| numbers.map(Host::new).collect::<Vec<_>>();
        let (broker_hosts, database_hosts, worker_hosts) =
            (hosts(11..14), hosts(21..23), hosts(31..31 + WORKERS));
        let mut brokers = Broker::start_cluster(&broker_hosts);
        let placements = [[1, 2, 3], [2, 3, 1], [3, 1, 2]];
        brokers[0].create_placed_topic(
            TOPIC,
            &(0..PARTITIONS).map(|number| &placements[number % 3][..]).collect::<Vec<_>>(),
        );
        let settings = ["fsync=off", "max_connections=200", "wal_keep_size=1GB"];
        let primary = Postgres::start_on(&database_hosts[0], &settings);
        let (mut scratch, name) = Scratch::on(&primary);
        let replica = primary.replica_on(&database_hosts[1], &settings);

        let addresses = brokers.iter().map(|broker| &*broker.address).collect::<Vec<_>>().join(",");
        let both = format!(
            "postgres://{name}:{PASSWORD}@{},{}/{name}?target_session_attrs=read-write",
            primary.address(),
            replica.address()
        );
        scratch = scratch.with_scheduler(&brokers[0], "--frame-duration 1s");
        scratch.vk(&format!("cluster --update --cluster k --hosts {addresses}"));
        let mut lake = Lake::in_scratch(scratch, Home::Folder(Target::Postgres));
        lake.sql(&format!(
            "CREATE TABLE {IN_POSTGRES} (id INT CHECK (id >= 0), part INT, pos INT)"
        ));
        lake.vk(&format!(
            "source --create --source {TOPIC} --cluster k
             target --create --target-table {IN_POSTGRES}
             microbatch --create --microbatch {IN_POSTGRES} --target-table {IN_POSTGRES} --load-spec json --add-source {TOPIC} {ORIGINS}"
        ));
        lake.schedule(TOPIC, IN_ICEBERG);
        lake.vk(&format!("microbatch --update --microbatch {IN_ICEBERG} --max-parallelism 1"));
        let start = |host: &Host| {
            let line = host.wrapper();
            Daemon::start(
                lake.program(&line[0])
                    .args(&line[1..])
                    .args([VKCONFIG, "launch", "--worker"])
                    .env("PENSTOCK_DB", &both),
            )
        };
        let workers: Vec<_> = worker_hosts.iter().map(start).collect();

        let (writer, stop) = (
            brokers[0].writer(&[
                ("bootstrap.servers", &addresses),
                ("socket.timeout.ms", "3000"),
                ("request.timeout.ms", "3000"),
            ]),
            AtomicBool::new(false),
        );
        scope(|scope| {
            let _stops = Stops(&stop);
            scope.spawn(|| produce(&writer, &stop));
            let progress = Progress { server: &primary, name: &name };
            let recover = |fault: &str| progress.recover(fault, &[IN_POSTGRES, IN_ICEBERG]);
            wait_for_all(&workers, &lake);
            recover("no fault");

            worker_hosts[0].cut();
            recover("a worker's link is cut");
            worker_hosts[0].reconnect();
            wait_for_all(&workers, &lake);

            broker_hosts[2].cut();
            recover("the link of a broker that leads partitions is cut");
            broker_hosts[2].reconnect();
            wait_for("the broker to catch up", || {
                brokers[0].leaders(TOPIC).iter().all(|(_, in_step)| *in_step == 3).then_some(())
            });
            wait_for_all(&workers, &lake);

            assert!(brokers[0].leaders(TOPIC).iter().any(|(leader, _)| *leader == 2));
            drop(brokers.remove(1));
            recover("a broker that leads partitions is killed");

            // The replica misses some seconds, of which the Iceberg table has the rows.
            database_hosts[1].cut();
            recover("the replica's link is cut");
            database_hosts[0].cut();
            database_hosts[1].reconnect();
            replica.run("me", "postgres", "SELECT pg_promote()");
            let progress = Progress { server: &replica, name: &name };
            progress.recover("PostgreSQL vanishes, and its replica is promoted", &[IN_POSTGRES]);
            lake.set_database(replica.url(&name, &name));
            let stopped = format!(
                "SELECT count(DISTINCT process) FROM microbatch_status WHERE microbatch = '{IN_ICEBERG}' AND error LIKE '%does not know%'"
            );
            lake.until(&stopped, &WORKERS.to_string());
            assert_has(
                &lake
                    .run(
                        &["-c", &lake.named(&format!("ALTER TABLE lake.NS.{IN_ICEBERG} REWIND"))],
                        "",
                    )
                    .err,
                "has gone back by",
            );
            progress.recover("the Iceberg table is rewound", &[IN_POSTGRES, IN_ICEBERG]);
        });
        writer.flush();

        let messages = brokers[0].kcat(TOPIC, "\n").len();
        lake.until(
            "SELECT sum(partition_messages) FROM stream_config.stream_microbatch_history",
            &(2 * messages).to_string(),
        );
        lake.vk("shutdown");
        workers.into_iter().for_each(|worker| drop(worker.ends()));
        lake.fetch(IN_ICEBERG);
        for table in [IN_POSTGRES, IN_ICEBERG] {
            assert_eq!(differences(&lake, &brokers[0], TOPIC, table), [""; 0]);
        }
        lake.vk("statistics --audit");
    });
}

/// Gives every partition a message several times a second, and does not wait for the brokers.
fn produce(writer: &penstock_test_support::Writer, stop: &AtomicBool) {
    for id in (1..).take_while(|_| !stop.load(Ordering::Relaxed)) {
        let value =
            if id % 101 == 0 { format!(r#"{{"id":{id},"#) } else { format!(r#"{{"id":{id}}}"#) };
        let partition = (id % PARTITIONS) as i32;
        writer.send(
            TOPIC,
            penstock_test_support::Message {
                partition,
                value: Some(value.as_bytes()),
                ..Default::default()
            },
        );
        sleep(Duration::from_millis(15));
    }
}

/// Waits until every worker has its share, and loads it.
fn wait_for_all(workers: &[Daemon], scratch: &Scratch) {
    let share = format!("{} partitions", PARTITIONS / workers.len());
    let has_share = |worker: &Daemon| {
        worker
            .log()
            .rsplit_once("this worker has ")
            .is_some_and(|(_, rest)| rest.starts_with(&share))
    };
    wait_for("each worker to have its share", || workers.iter().all(has_share).then_some(()));
    scratch.until("SELECT count(*) FROM microbatch_status WHERE error IS NULL AND last_commit > now() - INTERVAL '3 seconds'", &(2 * workers.len()).to_string());
}

struct Progress<'a> {
    server: &'a Postgres,
    name: &'a str,
}

impl Progress<'_> {
    /// Waits until some microbatches have loaded every partition past what was on its way at the fault, and that is published.
    fn recover(&self, fault: &str, microbatches: &[&str]) {
        const ON_THEIR_WAY: i64 = 12;
        let (started, ask) =
            (Instant::now(), |sql: &str| self.server.run(self.name, self.name, sql));
        let offsets = || -> Vec<i64> {
            let sql = format!(
                "SELECT next_offset FROM stream_config.partition_offsets JOIN stream_config.stream_microbatches ON id = microbatch_id \
                 WHERE microbatch IN ('{}') ORDER BY id, source_partition",
                microbatches.join("', '")
            );
            ask(&sql).lines().map(|offset| offset.parse().unwrap()).collect()
        };
        let before = offsets();
        assert_eq!(before.len(), PARTITIONS * microbatches.len());
        wait_for(fault, || {
            offsets()
                .iter()
                .zip(&before)
                .all(|(now, before)| *now > before + ON_THEIR_WAY)
                .then_some(())
        });
        if microbatches.contains(&IN_ICEBERG) {
            let batch = || {
                ask("SELECT batch FROM penstock_catalog.iceberg_publications")
                    .parse::<i64>()
                    .unwrap()
            };
            let before = batch();
            wait_for("a batch", || (batch() > before).then_some(()));
        }
        println!("recovery: {fault}: {:.0} s", started.elapsed().as_secs_f64());
    }
}
