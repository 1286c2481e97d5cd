//! What many workers ask of their one PostgreSQL.
//!
//! Each worker is a real scheduler, in this process. The source is a stand-in, and the clock runs slow, so that this
//! machine has the time that as many machines would have. The table shows the server's load for a second of that clock.

#[path = "../../../host/scheduler/tests/toy/source.rs"]
mod toy;

use std::sync::Arc;
use std::thread::{scope, sleep};
use std::time::{Duration, Instant, SystemTime};

use penstock_core::{Cancel, Clock, Warnings};
use penstock_postgres::PostgresDriver;
use penstock_runtime::{Mode, Runtime};
use penstock_scheduler::{Launch, Schedulers, Surroundings};
use penstock_session::{Instance, Registry, Session};
use penstock_sql::Link;
use penstock_test_support::{Postgres, wait_for};
use penstock_vkconfig::{Flags, tools};

use self::toy::ToySource;
use crate::shell::processor_seconds;

const PARTITIONS_PER_WORKER: usize = 25;
const SLOWNESS: u32 = 8;

/// The seconds of the slow clock that are measured.
const MEASURED: u32 = 9;

struct SlowClock(Instant, SystemTime);

impl Clock for SlowClock {
    fn now(&self) -> Instant {
        self.0 + self.0.elapsed() / SLOWNESS
    }

    fn date(&self) -> SystemTime {
        self.1 + self.0.elapsed() / SLOWNESS
    }

    fn sleep(&self, time: Duration) {
        sleep(time * SLOWNESS);
    }
}

pub fn run() {
    let rows = [20, 200].map(simulate);
    println!(
        "\n| workers | partitions | connections | logins a second | statements a second | the server's cores | its costliest statements |\n\
         |--:|--:|--:|--:|--:|--:|---|\n{}",
        rows.join("\n")
    );
}

/// Every partition gets a message in each frame of a second. At the end a tenth of the workers leave.
fn simulate(workers: usize) -> String {
    eprintln!("simulating {workers} workers");
    let server = Postgres::start(&[
        "max_connections=1200",
        "shared_preload_libraries=pg_stat_statements",
        "fsync=off",
    ]);
    let (name, partitions) = (server.create_database(), workers * PARTITIONS_PER_WORKER);
    let ask = |sql: &str| server.run("me", &name, sql);
    ask(
        "CREATE EXTENSION pg_stat_statements; CREATE TABLE public.t (n BIGINT); GRANT ALL ON public.t TO PUBLIC",
    );
    let source = ToySource::new(partitions);
    let registry = Registry {
        drivers: vec![Box::new(PostgresDriver)],
        connectors: vec![Arc::new(source.clone())],
        ..Registry::default()
    };
    let instance = Instance::open(
        &server.url(&name, &name),
        Arc::new(Runtime::new(Mode::Native, None)),
        registry,
    )
    .unwrap();
    let launch = set_up(&instance, partitions);
    let clock = Arc::new(SlowClock(Instant::now(), SystemTime::now()));
    let surroundings = Surroundings {
        connector: Arc::new(source.clone()),
        clock: clock.clone(),
        environment: Arc::default(),
        make_table: penstock_sql::make_table,
        warnings: Warnings::to(|warning| {
            if warning.severity == penstock_core::Severity::Warning {
                eprintln!("{}", warning.message);
            }
        }),
    };

    let mut produced = 0;
    let mut produce = || {
        for messages in source.partitions.lock().iter_mut() {
            messages.push(format!(r#"{{"n":{produced}}}"#));
            produced += 1;
        }
    };
    let catch_up = || {
        let ends: Vec<_> =
            source.partitions.lock().iter().map(|messages| messages.len() as i64).collect();
        wait_for("the workers to catch up", || {
            source.acknowledged.lock().values().eq(&ends).then_some(())
        });
    };
    let (all, some) = (Cancel::default(), workers / 10);
    let leaving = all.child();
    let row = scope(|scope| {
        for number in 0..workers {
            let stop = if number < some { &leaving } else { &all };
            let (schedulers, launch, surroundings) =
                (Schedulers::new(&instance), &launch, &surroundings);
            scope.spawn(move || schedulers.run(launch, surroundings, stop).unwrap());
        }
        let launched = "SELECT count(*) FROM stream_config.stream_scheduler_history";
        wait_for("the workers to launch", || (ask(launched) == workers.to_string()).then_some(()));
        for _ in 0..2 {
            produce();
            catch_up();
        }

        let logins = || {
            ask("SELECT sessions FROM pg_stat_database WHERE datname = current_database()")
                .parse::<f64>()
                .unwrap()
        };
        ask("SELECT pg_stat_statements_reset()");
        let before = (logins(), server_seconds(&server));
        for _ in 0..MEASURED {
            produce();
            clock.sleep(Duration::from_secs(1));
        }
        let each_second = |total: f64| total / f64::from(MEASURED);
        let (logins, cores) =
            (each_second(logins() - before.0), each_second(server_seconds(&server) - before.1));
        let statements =
            each_second(ask("SELECT sum(calls) FROM pg_stat_statements").parse().unwrap());
        let costliest = ask(COSTLIEST).replace('\n', "; ");
        let connections =
            ask("SELECT count(*) FROM pg_stat_activity WHERE application_name LIKE 'vkstream%'");

        leaving.set();
        produce();
        catch_up();
        all.set();
        format!(
            "| {workers} | {partitions} | {connections} | {logins:.0} | {statements:.0} | {cores:.2} | {costliest} |"
        )
    });
    assert_eq!(ask("SELECT count(*), count(DISTINCT n) FROM t"), format!("{produced}|{produced}"));
    row
}

const COSTLIEST: &str = "SELECT '`' || left(text, 50) || '` ' || round(100 * sum(time) / sum(sum(time)) OVER ()) || '%' \
    FROM (SELECT regexp_replace(query, '\"[^ ]*\\.', '', 'g') AS text, total_exec_time AS time FROM pg_stat_statements) AS named \
    GROUP BY left(text, 50) ORDER BY sum(time) DESC LIMIT 3";

fn set_up(instance: &Instance, partitions: usize) -> Launch {
    let mut session = Session::new(instance).unwrap();
    for (tool, given) in [
        ("scheduler", "frame-duration=1s"),
        ("cluster", "cluster=c hosts=nowhere"),
        ("source", &format!("source=s cluster=c partitions={partitions}")),
        ("target", "target-table=t"),
        ("load-spec", "load-spec=json parser=KafkaJSONParser"),
        ("microbatch", "microbatch=m load-spec=json add-source=s target-table=t"),
    ] {
        let mut flags = Flags::default();
        for flag in given.split(' ').chain(["create", "skip-validation"]) {
            let (name, value) = flag.split_once('=').unwrap_or((flag, ""));
            flags.set(name, value);
        }
        tools::run(tool, &flags, &mut session, &mut std::io::sink()).unwrap();
    }
    let mut launch = Launch::new("stream_config");
    launch.is_worker = true;
    launch.prepare(&mut session as &mut dyn Link).unwrap();
    launch
}

/// The processor time of all the server's processes, of which each works in its data folder.
fn server_seconds(server: &Postgres) -> f64 {
    let processes = std::fs::read_dir("/proc").unwrap().flatten();
    let own = processes.filter(|process| {
        process.path().join("cwd").read_link().is_ok_and(|folder| folder == server.file("data"))
    });
    own.filter_map(|process| processor_seconds(process.file_name().to_str()?.parse().ok()?)).sum()
}
