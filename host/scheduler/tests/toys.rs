//! A source and a target that the host has never heard of run through a scheduler, whose clock the test owns.

mod toy {
    pub mod source;
    pub mod target;
}

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;
use penstock_core::{Cancel, Clock, Warnings};
use penstock_runtime::{Mode, Runtime};
use penstock_scheduler::{Ending, Launch, Schedulers, Surroundings};
use penstock_session::{Instance, Registry, Session};
use penstock_sql::Link;
use penstock_test_support::wait_for;
use penstock_vkconfig::{Flags, tools};
use toy::source::ToySource;
use toy::target::{SET_UP, ToyTarget};

const PARTITIONS: usize = 2;

/// A clock that runs a thousand times as fast as the real one.
struct FastClock(Instant);

impl Clock for FastClock {
    fn now(&self) -> Instant {
        self.0 + self.0.elapsed() * 1000
    }

    fn date(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + self.0.elapsed() * 1000
    }

    fn sleep(&self, time: Duration) {
        std::thread::sleep(time / 1000);
    }
}

struct World {
    source: ToySource,
    target: ToyTarget,
    session: Session,
    schedulers: Schedulers,
    log: Arc<Mutex<Vec<String>>>,
}

impl World {
    /// Its scheduler has frames of a minute.
    fn new() -> Self {
        let (source, target) = (ToySource::new(PARTITIONS), ToyTarget::default());
        let registry = Registry {
            connectors: vec![Arc::new(source.clone())],
            catalog_types: vec![Arc::new(target.clone())],
            ..Registry::default()
        };
        let instance =
            Instance::open(":memory:", Arc::new(Runtime::new(Mode::Native, None)), registry)
                .unwrap();
        let mut world = Self {
            source,
            target,
            session: Session::new(&instance).unwrap(),
            schedulers: Schedulers::new(&instance),
            log: Arc::default(),
        };
        SET_UP.iter().for_each(|sql| _ = world.session.change(sql).unwrap());
        world.tool("scheduler", "create frame-duration=00:01:00 pushback-policy=EXPONENTIAL");
        world.tool("cluster", "create cluster=c hosts=nowhere");
        world.tool("source", "create source=s cluster=c partitions=2");
        world.tool("target", "create target-schema=toy.box target-table=t");
        world.tool("load-spec", "create load-spec=json parser=KafkaJSONParser");
        world.tool(
            "microbatch",
            "create microbatch=m load-spec=json add-source=s target-schema=toy.box target-table=t",
        );
        world
    }

    fn tool(&mut self, tool: &str, given: &str) {
        let mut flags = Flags::default();
        for flag in given.split(' ').chain(["skip-validation"]) {
            let (name, value) = flag.split_once('=').unwrap_or((flag, ""));
            flags.set(name, value);
        }
        tools::run(tool, &flags, &mut self.session, &mut std::io::sink()).unwrap();
    }

    fn produce(&self, numbers: Range<i64>) {
        numbers.for_each(|n| {
            self.source.partitions.lock()[n as usize % PARTITIONS].push(format!(r#"{{"n":{n}}}"#))
        });
    }

    /// Runs the scheduler until the source has been told that all of its messages are loaded.
    fn catch_up(&mut self) {
        let mut launch = Launch::new("stream_config");
        launch.prepare(&mut self.session).unwrap();
        let log = self.log.clone();
        let surroundings = Surroundings {
            connector: Arc::new(self.source.clone()),
            clock: Arc::new(FastClock(Instant::now())),
            environment: Arc::default(),
            make_table: penstock_sql::make_table,
            warnings: Warnings::to(move |warning| log.lock().push(warning.message)),
        };
        let ends: Vec<_> =
            self.source.partitions.lock().iter().map(|messages| messages.len() as i64).collect();
        let (schedulers, stop) = (self.schedulers.clone(), Cancel::default());
        let running = std::thread::spawn({
            let stop = stop.clone();
            move || schedulers.run(&launch, &surroundings, &stop)
        });
        wait_for("the source to be told", || {
            self.source.acknowledged.lock().values().eq(&ends).then_some(())
        });
        stop.set();
        assert_eq!(running.join().unwrap().unwrap(), Ending::Stopped);
    }

    fn values(&self) -> Vec<i64> {
        self.target.values(self.session.database())
    }
}

#[test]
fn each_message_lands_once_or_is_a_reject_through_a_restart() {
    let mut world = World::new();
    world.produce(0..10);
    world.source.partitions.lock()[1].push("no JSON".into());
    world.catch_up();
    world.produce(10..20);
    world.catch_up();
    assert_eq!(world.values(), Vec::from_iter(0..20));
    let rejects = world
        .session
        .query("SELECT concat_ws(' ', kpartition, koffset, rejected_data) FROM m_rejected")
        .unwrap();
    assert_eq!(rejects.rows, [[Some("1 5 no JSON".into())]]);
    world.tool("statistics", "audit");
}

#[test]
fn a_failed_load_waits_ever_longer_and_what_it_wrote_does_not_count() {
    let mut world = World::new();
    world.produce(0..10);
    world.target.failures.store(3, Ordering::SeqCst);
    world.catch_up();
    assert_eq!(world.values(), Vec::from_iter(0..10));
    assert!(world.target.files.lock().len() > 3);
    let log = world.log.lock().clone();
    let waits: Vec<_> = log
        .iter()
        .filter_map(|line| line.split_once("disk is full; it is tried again in "))
        .map(|(_, wait)| wait)
        .collect();
    assert_eq!(waits, ["10s", "20s", "40s"]);
    world.tool("statistics", "audit");
}
