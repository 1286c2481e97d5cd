//! `penstock load --follow`, `penstock top`, and the figures for Prometheus.

use std::process::Command;

use penstock_test_support::{Broker, wait_for};

use crate::common::daemon::Daemon;
use crate::common::scheduling::produce;
use crate::common::scratch::{Ran, Scratch, TABLES, assert_has};
use crate::common::target::{Target, on_both_targets};

pub fn follow(scratch: &Scratch, topic: &str, flags: &[&str]) -> Daemon {
    let input = format!("kafka://{}/{topic}", Broker::shared().address);
    Daemon::start(
        scratch.penstock("load").args([&input, "--into", "events", "--follow"]).args(flags),
    )
    .once_it_says("launched")
}

/// The status, a space, and the body.
pub fn get(url: &str) -> String {
    let output = Command::new("curl")
        .args(["-s", "--noproxy", "*", "-w", "%{stderr}%{http_code} ", url])
        .output()
        .unwrap();
    String::from_utf8([output.stderr, output.stdout].concat()).unwrap()
}

on_both_targets!(one_command_makes_the_table_follows_the_topic_and_resumes);
fn one_command_makes_the_table_follows_the_topic_and_resumes(target: Target) {
    let topic = &target.unique("followed");
    let second = &target.unique("followed_csv");
    let scratch = target.scratch();
    Broker::shared().fill_topic(
        topic,
        2,
        [r#"{"id":1,"day":"2026-01-02"}"#, r#"{"id":2,"day":"2026-01-03"}"#],
    );
    let rows = "SELECT list(id ORDER BY id), upper(pg_typeof(min(day))::VARCHAR) FROM events";
    let loader = follow(&scratch, topic, &[]);
    scratch.until(rows, "[1, 2]|DATE");
    produce(topic, 2, [r#"{"id":3}"#, r#"{"id":four}"#]);
    scratch.until(
        &format!("{rows}; SELECT rejected_data FROM events_rejected"),
        "[1, 2, 3]|DATE\n{\"id\":four}",
    );
    drop(loader);

    produce(topic, 2, [r#"{"id":5}"#]);
    let loader = follow(&scratch, topic, &["--frame-duration", "100ms"]);
    scratch.until(rows, "[1, 2, 3, 5]|DATE");
    assert_has(&loader.stop(), "scheduler follow_events goes on where it stopped");
    assert_eq!(
        scratch.vk_json("scheduler --read --config-schema follow_events")[0]["frame_duration"],
        "00:00:00.1"
    );

    // A second topic for the table joins the first.
    Broker::shared().fill_topic(second, 1, ["6,04/03/2026"]);
    let _loader = follow(&scratch, second, &["--date-order", "dmy"]);
    scratch.until("SELECT count(*), max(day) FROM events", "5|2026-03-04");
}

on_both_targets!(a_failed_set_up_leaves_nothing_and_flags_are_refused_by_name);
fn a_failed_set_up_leaves_nothing_and_flags_are_refused_by_name(target: Target) {
    let scratch = target.scratch();
    let missing = format!("kafka://{}/never_made", Broker::shared().address);
    for (arguments, error) in [
        (&[&*missing, "--follow"][..], "topic never_made does not exist"),
        (&["in.csv", "--follow"], "in.csv: No such file"),
        (&["in.csv", "--listen"], "need --follow"),
    ] {
        assert_has(&scratch.load(&[arguments, &["--into", "t"]].concat(), "").err, error);
    }
    assert_eq!(scratch.rows(&format!("SELECT count(*) FROM ({TABLES}) AS tables")), "0");
    assert_has(&Ran::fed(&mut scratch.penstock("top"), b"").err, "no scheduler runs on ");
}

on_both_targets!(top_and_the_endpoint_show_the_same_figures);
fn top_and_the_endpoint_show_the_same_figures(target: Target) {
    let topic = &target.unique("watched");
    let scratch = target.scratch();
    Broker::shared().fill_topic(topic, 1, [r#"{"id":1}"#, r#"{"id":2}"#]);
    let mut loader = follow(&scratch, topic, &["--metrics", "0", "--frame-duration", "200ms"]);
    let url = loader.says("metrics are at ");
    produce(topic, 1, ["{"]);
    scratch.until("SELECT messages, lag FROM microbatch_status", "3|0");

    let top = Ran::fed(&mut scratch.penstock("top"), b"").rows();
    let cells = |line: usize| {
        let mut cells: Vec<_> = top.lines().nth(line).unwrap().split('|').map(str::trim).collect();
        // There it says which process a row is of.
        if target == Target::Postgres {
            cells.remove(2);
        }
        cells
    };
    assert_eq!(
        cells(0),
        [
            "scheduler",
            "microbatch",
            "lag",
            "msg/s",
            "loaded",
            "rejected",
            "errors",
            "time in plugins"
        ]
    );
    assert_eq!(
        [&cells(2)[..3], &cells(2)[4..7]].concat(),
        ["follow_events", topic, "0", "2", "1", "0"]
    );
    assert_has(cells(2)[7], "KafkaJSONParser 0.");
    let (metrics, labels) =
        (get(&url), &format!(r#"{{scheduler="follow_events",microbatch="{topic}""#));
    for line in [
        "microbatch_lag@} 0\n",
        "microbatch_rows_total@} 2\n",
        "microbatch_rejects_total@} 1\n",
        "plugin_seconds_total@,plugin=\"KafkaJSONParser\"} 0.",
    ] {
        assert_has(&metrics, &format!("\npenstock_{}", line.replace('@', labels)));
    }
    assert_has(&metrics, "200 # HELP penstock_scheduler_lanes");

    let health = url.replace("metrics", "health");
    // Clients that send nothing keep no other waiting.
    let address = url.split('/').nth(2).unwrap();
    let silent: Vec<_> = (0..20).map(|_| std::net::TcpStream::connect(address).unwrap()).collect();
    let asked = std::time::Instant::now();
    assert_eq!(get(&health), "200 ok\n");
    assert!(asked.elapsed().as_secs() < 20);
    drop(silent);
    let mut live = Daemon::start(scratch.penstock("top").args(["--interval", "100ms"]));
    scratch.rows("DROP TABLE events");
    wait_for("the failure", || {
        (get(&health) == format!("503 microbatch {topic} of follow_events is failing\n"))
            .then_some(())
    });
    assert_has(&live.says(&format!("{topic} fails: ")).replace('"', ""), "events does not exist");
}
