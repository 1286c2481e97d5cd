//! Several processes on one scheduler in PostgreSQL: a standby, and workers that meet every fault.
//!
//! Tests start in the order of their names. These mostly wait, so they must not be the last.

use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::thread::{scope, sleep};
use std::time::Duration;

use penstock_test_support::{Broker, Postgres, wait_for};

use crate::common::daemon::Daemon;
use crate::common::random::{Random, setting};
use crate::common::relay::Relay;
use crate::common::scheduling::{COLUMNS, ORIGINS, ids, produce};
use crate::common::scratch::{Scratch, assert_has};
use crate::kafka::scheduler_faults::{Stops, assert_audit_agrees, differences, write};

const PARTITIONS: i32 = 6;

/// Between the producer's transactions. Each row that breaks the `CHECK` costs a worker several
/// statements, so on a busy machine a faster producer could outrun the workers for good.
const PAUSE: Duration = Duration::from_millis(250);

/// With the key, a successor must wait for the rows of a frozen worker too.
const TABLE: &str = "(id INT CHECK (id >= 0), part INT, pos INT, PRIMARY KEY (part, pos))";

#[test]
fn a_standby_takes_over_from_a_process_that_dies_or_freezes() {
    let (broker, (scratch, _)) = (Broker::shared(), Scratch::on(Postgres::shared()));
    broker.fill_topic("relieved", 2, ids(0..100));
    let scratch = scratch.with_scheduler(broker, "");
    scratch.schedule("relieved", COLUMNS, ORIGINS);
    let stand_by = |flags: &str| {
        Daemon::start(&mut scratch.vkconfig(&format!("launch {flags}"))).once_it_says("stands by")
    };
    let loads = |count: u32, name: &str| {
        produce("relieved", 2, ids(count - 100..count));
        scratch.until(
            "SELECT count(*), count(DISTINCT id) FROM relieved",
            &format!("{count}|{count}"),
        );
        let holder = "SELECT launcher FROM stream_config.stream_lock JOIN stream_config.stream_scheduler_history USING (scheduler_id)";
        assert_eq!(scratch.rows(holder), name);
    };

    let first = scratch.launch("--instance-name first");
    let second = stand_by("--instance-name second");
    assert_has(&scratch.vk_error("scheduler --drop"), "is running");
    loads(200, "first");
    drop(first);
    loads(300, "second");

    let third = stand_by("--instance-name third");
    second.signal("STOP");
    loads(400, "third");
    second.signal("CONT");
    wait_for("it to stand by again", || {
        (second.log().matches("stands by").count() == 2).then_some(())
    });
    let worker = stand_by("--worker");
    loads(500, "third");

    scratch.vk("shutdown");
    [second, third, worker].into_iter().for_each(|each| drop(each.ends()));
    assert_eq!(scratch.audit("", "loaded"), "250\n250");
    assert_has(
        &Scratch::new().with_scheduler(broker, "").vk_error("launch --worker"),
        "--worker needs PostgreSQL",
    );
}

struct Crew<'a> {
    scratch: &'a Scratch,
    workers: Vec<(Daemon, Relay)>,
    server: &'a Postgres,
    name: &'a str,
}

impl Crew<'_> {
    fn add(&mut self) {
        let (relay, mut command) =
            (Relay::to(self.server.port), self.scratch.vkconfig("launch --worker"));
        command.env("PENSTOCK_DB", relay.url(self.name)).env("PENSTOCK_FAULTS", "linger");
        // The least that a broker allows.
        command.env("VERTICA_RDKAFKA_CONF", "session.timeout.ms=6000");
        self.workers.push((Daemon::start(&mut command), relay));
    }

    /// Waits until every worker has a share, and the shares are all.
    fn settle(&self) {
        let share = |(worker, _): &(Daemon, Relay)| {
            let log = worker.log();
            let (_, last) = log.rsplit_once("launched")?.1.rsplit_once("this worker has ")?;
            last.split(' ').next()?.parse::<i32>().ok().filter(|&count| count > 0)
        };
        wait_for("the partitions to be shared", || {
            self.workers.iter().map(share).sum::<Option<i32>>().filter(|&all| all == PARTITIONS)
        });
        self.advance();
    }

    /// Waits until every partition has been loaded further.
    fn advance(&self) {
        let offsets = || {
            let sql =
                "SELECT next_offset FROM stream_config.partition_offsets ORDER BY source_partition";
            let ran = self.scratch.run(&["-Atq", "-c", sql], "");
            let all: Vec<i64> = ran.out.lines().map(|offset| offset.parse().unwrap()).collect();
            Some(all).filter(|all| all.len() == PARTITIONS as usize)
        };
        let before = wait_for("the offsets", offsets);
        wait_for("every partition to move", || {
            offsets().filter(|now| now.iter().zip(&before).all(|(now, before)| now > before))
        });
    }

    /// Freezes a worker that holds locks, until the others have loaded its partitions.
    fn freeze(&mut self, at: &'static [u8]) {
        let frozen = self.workers.remove(0);
        frozen.1.stall_at(at);
        frozen.1.wait_for_fault();
        frozen.0.signal("STOP");
        let swept = "SELECT count(*) FROM stream_config.stream_events WHERE message LIKE '%has gone silent%'";
        let before = self.scratch.rows(swept);
        self.settle();
        self.scratch.until(&format!("SELECT ({swept}) > {before}"), "t");
        self.rejoin(frozen, |(worker, _)| worker.signal("CONT"));
    }

    /// A worker still reaches Kafka, but hears nothing more from the database.
    fn isolate(&mut self) {
        let isolated = self.workers.remove(0);
        isolated.1.hold(true);
        self.settle();
        self.rejoin(isolated, |(_, relay)| relay.hold(false));
    }

    fn rejoin(&mut self, away: (Daemon, Relay), release: impl Fn(&(Daemon, Relay))) {
        let launches = away.0.log().matches("launched").count();
        release(&away);
        wait_for("it to join again", || {
            (away.0.log().matches("launched").count() > launches).then_some(())
        });
        self.workers.push(away);
        self.settle();
    }
}

#[test]
fn no_fault_of_a_worker_loses_or_doubles_a_message() {
    let (kills, seed) = (setting("PENSTOCK_KILLS", 24) / 8, setting("PROPTEST_RNG_SEED", 1));
    let (broker, server, mut random) =
        (Broker::shared(), Postgres::start(&["fsync=off"]), Random(seed));
    broker.create_topic("shared", PARTITIONS, &[]);
    let (scratch, name) = Scratch::on(&server);
    let scratch = scratch.with_scheduler(broker, "");
    scratch.schedule("shared", TABLE, ORIGINS);

    let mut crew = Crew { scratch: &scratch, workers: Vec::new(), server: &server, name: &name };
    let (partitions, stop) = (Mutex::new(PARTITIONS), AtomicBool::new(false));
    scope(|scope| {
        let _stops = Stops(&stop);
        scope.spawn(|| write(broker, "shared", &partitions, &stop, PAUSE, Random(!seed)));
        (0..3).for_each(|_| crew.add());
        crew.settle();
        for reaches_server in [true, false] {
            crew.workers.iter().for_each(|(_, relay)| relay.cut_at_commit(reaches_server));
            crew.workers.iter().for_each(|(_, relay)| relay.wait_for_fault());
            crew.advance();
        }
        crew.freeze(b"PGCOPY");
        crew.freeze(b"; COMMIT");
        crew.isolate();
        server.restart();
        crew.settle();
        for kill in 0..kills {
            sleep(Duration::from_millis(random.below(400)));
            crew.workers.remove(0);
            crew.add();
            if kill % 3 == 2 {
                crew.settle();
            }
        }
        crew.add();
        crew.settle();
    });

    let messages = broker.kcat("shared", "\n").len().to_string();
    scratch.until(
        "SELECT sum(partition_messages) FROM stream_config.stream_microbatch_history",
        &messages,
    );
    assert_eq!(scratch.rows("SELECT count(DISTINCT process) FROM microbatch_status"), "4");
    scratch.vk("shutdown");
    crew.workers.into_iter().for_each(|(worker, _)| drop(worker.ends()));
    assert_eq!(differences(&scratch, broker, "shared", "shared"), [""; 0]);
    assert_audit_agrees(&scratch, "shared");
}
