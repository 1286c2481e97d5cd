//! Exactly once, whatever happens. `PENSTOCK_KILLS` and `PROPTEST_RNG_SEED` set the length and the seed.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{scope, sleep};
use std::time::Duration;

use penstock_test_support::namespaces::{with_mounts_of, with_own_mounts};
use penstock_test_support::{Broker, wait_for};

use crate::common::daemon::Daemon;
use crate::common::random::{Random, setting};
use crate::common::scheduling::{COLUMNS, ORIGINS, ids, produce};
use crate::common::scratch::{Ran, Scratch, assert_has};

/// A scratch folder whose programs see, as their working folder, a small disk of their own.
struct SmallDisk {
    scratch: Scratch,
    _namespace: Daemon,
}

impl SmallDisk {
    fn new(mebibytes: u64) -> Self {
        let mut scratch = Scratch::new();
        let disk = scratch.path("disk").display().to_string();
        let mount = format!(
            "mkdir disk && mount -t tmpfs -o size={mebibytes}m small disk && echo mounted by $$ && exec sleep infinity"
        );
        let line = with_own_mounts(&mount);
        let mut namespace = Daemon::start(scratch.program(&line[0]).args(&line[1..]));
        scratch.wrapper = with_mounts_of(&namespace.says("mounted by "));
        scratch.wrapper.extend(["env".into(), "-C".into(), disk]);
        Self { scratch, _namespace: namespace }
    }

    fn sh(&self, line: &str) -> Ran {
        Ran::fed(self.scratch.program("sh").args(["-c", line]), b"")
    }

    fn fill(&self) {
        assert_has(&self.sh("LC_ALL=C cat /dev/zero >> filler").err, "No space left on device");
    }

    fn free(&self) {
        self.sh("rm filler").rows();
    }
}

/// Writes numbered messages in transactions, until it is told to stop.
pub fn write(
    broker: &Broker,
    topic: &str,
    partitions: &Mutex<i32>,
    stop: &AtomicBool,
    pause: Duration,
    mut random: Random,
) {
    let (writer, mut id) = (
        broker
            .writer(&[("transactional.id", topic), ("topic.metadata.refresh.interval.ms", "100")]),
        0,
    );
    while !stop.load(Ordering::Relaxed) {
        let is_aborted = random.below(5) == 0;
        let message = |_| {
            id += 1;
            match random.below(40) {
                _ if is_aborted => r#"{"id":0}"#.to_owned(),
                0 => format!(r#"{{"id":{id},"#),
                1 => format!(r#"{{"id":-{id}}}"#),
                _ => format!(r#"{{"id":{id}}}"#),
            }
        };
        let messages: Vec<_> = (0..30).map(message).collect();
        let partitions = partitions.lock().unwrap();
        writer.transaction_over(topic, *partitions, &messages, Some(!is_aborted));
        drop(partitions);
        sleep(pause);
    }
}

pub struct Stops<'a>(pub &'a AtomicBool);

impl Drop for Stops<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

fn launch(scratch: &Scratch, faults: &str) -> Daemon {
    Daemon::start(scratch.vkconfig("launch").env("PENSTOCK_FAULTS", faults))
}

/// One kill in four comes as it starts, and the others while it loads.
fn kill_at_random(scratch: &Scratch, faults: &str, random: &mut Random) {
    let mut scheduler = launch(scratch, faults);
    if random.below(4) > 0 {
        scheduler.says("rejected; see table");
    }
    sleep(Duration::from_millis(random.below(400)));
    assert!(scheduler.is_running(), "{}", scheduler.log());
}

/// Loads the rest, and gives its [`differences`].
fn faults_in_table(scratch: &Scratch, broker: &Broker, topic: &str) -> Vec<String> {
    let scheduler = launch(scratch, "").once_it_says("launched");
    let is_caught_up = "SELECT lag = 0 AND error IS NULL AND frames > 20 FROM microbatch_status JOIN scheduler_status USING (scheduler)";
    scratch.until(is_caught_up, "t");
    scheduler.stop();
    differences(scratch, broker, topic, topic)
}

/// What is wrong with the table and the rejects, beside what kcat reads.
pub fn differences(scratch: &Scratch, broker: &Broker, topic: &str, table: &str) -> Vec<String> {
    let mut balance: BTreeMap<String, i32> = BTreeMap::new();
    for line in String::from_utf8(broker.kcat(topic, "%p|%o|%s\n")).unwrap().lines() {
        let (place, message) = line.rsplit_once('|').unwrap();
        let id = message
            .strip_prefix(r#"{"id":"#)
            .and_then(|id| id.strip_suffix('}'))
            .filter(|id| !id.starts_with('-'));
        assert_ne!(id, Some("0"), "kcat has read an aborted message");
        *balance.entry(format!("{place}|{}", id.unwrap_or("rejected"))).or_default() -= 1;
    }
    assert!(balance.len() > 100, "{balance:?}");
    let stored = scratch.rows(&format!("SELECT part, pos, id FROM {table}; SELECT kpartition, koffset, 'rejected' FROM {table}_rejected"));
    stored.lines().for_each(|line| *balance.entry(line.to_owned()).or_default() += 1);
    let wrong = balance.into_iter().filter(|(_, count)| *count != 0);
    wrong
        .map(|(line, count)| {
            format!("{line} is {}", if count < 0 { "lost" } else { "there too often" })
        })
        .collect()
}

pub fn assert_audit_agrees(scratch: &Scratch, topic: &str) {
    let sum = |member: &str| {
        scratch.audit("", member).lines().map(|count| count.parse::<u64>().unwrap()).sum::<u64>()
    };
    assert_eq!(
        scratch.rows(&format!(
            "SELECT count(*), (SELECT count(*) FROM {topic}_rejected) FROM {topic}"
        )),
        format!("{}|{}", sum("loaded"), sum("rejected"))
    );
}

const TABLE: &str = "(id INT CHECK (id >= 0), part INT, pos INT)";

#[test]
fn no_fault_loses_or_doubles_a_message() {
    let (kills, seed) = (setting("PENSTOCK_KILLS", 24), setting("PROPTEST_RNG_SEED", 1));
    let (broker, mut random, mut disk) =
        (Broker::start(), Random(seed), SmallDisk::new(64 + kills / 4));
    broker.create_topic("chaos", 2, &[]);
    let libraries =
        ["one", "two"].map(|version| disk.scratch.build_mark(version).replace("AS '", "AS '../"));
    disk.scratch =
        disk.scratch.with_scheduler(&broker, "--frame-duration 100ms --config-refresh 1s");
    let scratch = &disk.scratch;
    scratch.rows(&libraries[0]);
    scratch.vk("load-spec --update --load-spec json --filters 'Mark()'");
    scratch.schedule("chaos", TABLE, &format!("{ORIGINS} --max-parallelism 2"));

    let (partitions, stop) = (Mutex::new(2), AtomicBool::new(false));
    scope(|scope| {
        let _stops = Stops(&stop);
        scope.spawn(|| {
            write(&broker, "chaos", &partitions, &stop, Duration::from_millis(20), Random(!seed))
        });
        for kill in 0..kills {
            kill_at_random(scratch, "linger,lost-reply", &mut random);
            if kill % 6 != 5 {
                continue;
            }
            let mut scheduler =
                launch(scratch, "linger,lost-reply").once_it_says("rejected; see table");
            match kill / 6 % 4 {
                0 => {
                    let _paused = partitions.lock().unwrap();
                    broker.restart();
                }
                1 => {
                    let mut partitions = partitions.lock().unwrap();
                    *partitions += 1;
                    broker.grow_topic("chaos", *partitions);
                    scheduler.says(&format!("now has {partitions} partitions"));
                }
                2 => drop(scratch.rows(&libraries[1 - kill as usize / 24 % 2])),
                _ => {
                    disk.fill();
                    scheduler.says("No space left on device");
                    disk.free();
                }
            }
            // It must get over each of these by itself.
            let loaded = wait_for("a count", || {
                scratch
                    .run(&["-Atc", "SELECT count(*) FROM chaos"], "")
                    .out
                    .trim()
                    .parse::<u64>()
                    .ok()
            });
            scratch.until(&format!("SELECT count(*) > {loaded} FROM chaos"), "t");
        }
    });

    assert_eq!(faults_in_table(scratch, &broker, "chaos"), [""; 0]);
    assert_audit_agrees(scratch, "chaos");
    assert_eq!(scratch.rows("SELECT count(DISTINCT libraries), max(source_partition) > 1 FROM stream_config.stream_microbatch_history"), "2|t");
}

#[test]
fn the_same_check_fails_once_the_offsets_are_written_apart() {
    let (broker, mut random) = (Broker::shared(), Random(setting("PROPTEST_RNG_SEED", 1)));
    broker.create_topic("apart", 2, &[]);
    let scratch = Scratch::new().with_scheduler(broker, "--frame-duration 50ms");
    scratch.schedule("apart", TABLE, ORIGINS);
    let (partitions, stop) = (Mutex::new(2), AtomicBool::new(false));
    scope(|scope| {
        let _stops = Stops(&stop);
        scope.spawn(|| {
            write(broker, "apart", &partitions, &stop, Duration::from_millis(20), Random(1))
        });
        wait_for("a kill between the two commits", || {
            kill_at_random(&scratch, "linger,offsets-apart", &mut random);
            (scratch.rows("SELECT count(*) > greatest(count(DISTINCT id), 100) FROM apart") == "t")
                .then_some(())
        });
    });
    assert_has(&faults_in_table(&scratch, broker, "apart").concat(), "is there too often");
}

#[test]
fn a_checkpoint_that_meets_a_full_disk_only_pauses_the_loading() {
    let (mut disk, broker) = (SmallDisk::new(16), Broker::shared());
    broker.fill_topic("filled", 1, ids(0..1000));
    disk.scratch = disk.scratch.with_scheduler(broker, "");
    let scratch = &disk.scratch;
    scratch.schedule("filled", COLUMNS, ORIGINS);
    let mut scheduler = launch(scratch, "").once_it_says("launched");
    scratch.until("SELECT count(*) FROM filled", "1000");
    scratch.rows("CREATE TABLE ballast AS SELECT hash(range) FROM range(100000)");
    disk.fill();
    assert_has(&scratch.error("CHECKPOINT"), "No space left on device");
    scheduler.says("; trying again");
    produce("filled", 1, ids(1000..2000));
    disk.free();
    scratch.until(
        "SELECT count(*), count(DISTINCT id), (SELECT count(*) FROM ballast) FROM filled",
        "2000|2000|100000",
    );
    scheduler.stop();
}
