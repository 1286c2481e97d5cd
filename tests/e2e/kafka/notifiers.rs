//! Notifiers, their policies and their events, checked with kcat.

use std::net::TcpListener;

use penstock_test_support::{Broker, wait_for};
use serde_json::Value;

use crate::common::daemon::Daemon;
use crate::common::scheduling::{produce, scheduled};
use crate::common::scratch::{Ran, Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

fn create(address: &str, options: &str) -> String {
    format!("CREATE NOTIFIER n ACTION 'kafka://{address}' {options};")
}

fn policy(component: &str, topic: &str, is_on: bool) -> String {
    format!("SELECT SET_DATA_COLLECTOR_NOTIFY_POLICY('{component}', 'n', '{topic}', {is_on});")
}

/// Makes a topic, and the notifier `n` that sends these components' events to it.
fn watch(scratch: &Scratch, topic: &str, components: &[&str]) {
    Broker::shared().create_topic(topic, 1, &[]);
    let policies: String = components.iter().map(|name| policy(name, topic, true)).collect();
    scratch.rows(&(create(&Broker::shared().address, "MAXMEMORYSIZE '10M'") + &policies));
}

/// These members of each message, with `|` between.
fn events(topic: &str, members: &str) -> Vec<String> {
    let show = |line: &str| {
        let event: Value = serde_json::from_str(line).unwrap();
        let text = |name| event[name].as_str().map_or(event[name].to_string(), str::to_owned);
        members.split(' ').map(text).collect::<Vec<_>>().join("|")
    };
    String::from_utf8(Broker::shared().kcat(topic, "%s\n")).unwrap().lines().map(show).collect()
}

#[test]
fn notify_sends_json_before_the_process_ends() {
    let scratch = Scratch::new();
    watch(&scratch, "n_notify", &[]);
    let shown = scratch
        .run(&["-Aq", "-c", "SELECT NOTIFY('Daily \"load\" finished.', 'N', 'n_notify')"], "");
    assert_eq!(shown.rows(), "NOTIFY\nOK\n(1 row)");
    let sql = "ALTER NOTIFIER n IDENTIFIED BY 'east' CHECK COMMITTED MAXPAYLOAD '1K';
               SELECT public.NOTIFY('row ' || id, 'n', 'n_notify') said FROM generate_series(1, 2) AS s(id)";
    assert_eq!(scratch.rows(sql), "OK\nOK");
    let (_, warnings) = scratch.warned("SELECT NOTIFY('a', 'n', 'n_absent')");
    assert_has(&warnings, "notifier n: a message for topic n_absent is dropped");

    let notify = |arguments: &str| format!("SELECT NOTIFY({arguments})");
    let new = |options: &str| format!("CREATE NOTIFIER m {options}");
    for (sql, cause) in [
        (
            notify("repeat('a', size), 'n', 'n_notify'") + " FROM (VALUES (1), (2000)) AS v(size)",
            "and MAXPAYLOAD is 1024",
        ),
        (notify("'a', 'none', 'n_notify'"), "notifier none does not exist"),
        (notify("NULL, 'n', 'n_notify'"), "its argument message is NULL"),
        (notify("'a', 'n'"), "takes these arguments: message, notifier, topic"),
        (
            format!("BEGIN; ALTER NOTIFIER n DISABLE; {}", notify("'a', 'n', 'n_notify'")),
            "notifier n is disabled",
        ),
        (create("a:1", "MAXMEMORYSIZE '1M'"), "notifier n exists already"),
        (new("ACTION 'kafka://a:1'"), "notifier m needs MAXMEMORYSIZE"),
        (new("ACTION 'syslog' MAXMEMORYSIZE '1M'"), "ACTION must be 'kafka://host:port'"),
        (
            new("ACTION 'kafka://a:1' MAXMEMORYSIZE '99999999999999999T'"),
            "MAXMEMORYSIZE must be a size",
        ),
        ("ALTER NOTIFIER n TLSMODE 'on'".into(), "TLSMODE must be one of"),
        ("ALTER NOTIFIER n TLS CONFIGURATION none".into(), "TLS configuration none does not exist"),
        (
            "ALTER NOTIFIER n PARAMETERS 'no.such=1'".into(),
            "PARAMETERS has the unknown setting no.such",
        ),
        (
            "ALTER NOTIFIER n PARAMETERS 'security.protocol=sasl_ssl'".into(),
            "sasl.mechanism must be",
        ),
        ("ALTER NOTIFIER n PARAMETERS ENV('NOT_SET')".into(), "NOT_SET is not set"),
        ("ALTER NOTIFIER n CA BUNDLE b".into(), "expected one of ACTION, MAXMEMORYSIZE"),
        (
            policy("Nothing", "n_notify", true),
            "there is no component Nothing; there are LoadEvents",
        ),
    ] {
        assert_has(&scratch.error(&sql), cause);
    }
    let tail = "penstock|dc_notifications|n_notify|n";
    assert_eq!(
        events("n_notify", "message _identifier node_name _table channel notifier"),
        [
            format!("Daily \"load\" finished.|null|{tail}"),
            format!("row 1|east|{tail}"),
            format!("row 2|east|{tail}")
        ]
    );
    assert_eq!(
        scratch.rows("SELECT name, is_enabled, max_memory_bytes, parameters FROM notifiers"),
        "n|t|10485760|"
    );
}

on_both_targets!(policies_tell_of_committed_loads_of_rejects_and_of_errors);
fn policies_tell_of_committed_loads_of_rejects_and_of_errors(target: Target) {
    let topic = &target.unique("n_loads");
    let scratch = target.scratch();
    watch(&scratch, topic, &["LoadEvents", "loadrejects", "Errors"]);
    scratch.write("in", "1\nbad\n2\n");
    let get = "SELECT GET_DATA_COLLECTOR_NOTIFY_POLICY('LoadRejects');";
    let script = format!(
        "CREATE TABLE t (n INT); {get}
         COPY t FROM 'in' STREAM NAME 'first';
         COPY t FROM 'in' STREAM NAME 'undone' NO COMMIT; ROLLBACK;
         COPY t FROM 'in' STREAM NAME 'lost' NO COMMIT; SELECT nope; ROLLBACK;
         {} {get}
         COPY t FROM 'in' STREAM NAME 'late' NO COMMIT; COMMIT;
         DROP NOTIFIER n;
         ALTER NOTIFIER n DISABLE; COPY t FROM 'in' STREAM NAME 'unheard';
         DROP NOTIFIER n CASCADE; DROP NOTIFIER IF EXISTS n; SELECT count(*) FROM notifier_policies;",
        policy("LoadRejects", topic, false)
    );
    let ran = scratch.run(&["-Atq"], &script);
    assert_eq!(
        ran.out,
        format!(
            "Notifiable; Notifier: n; Channel: {topic}\n2\n2\n2\nSET\nNot notifiable;\n2\n2\n0\n"
        ),
        "{ran:?}"
    );
    assert_has(&ran.err, "notifier n is used by a policy for Errors; CASCADE would drop both");
    let mut seen = events(
        topic,
        "_table table_name stream_name accepted_row_count rejected_row_count statement",
    );
    seen.iter_mut().for_each(|line| *line = line.replace("|null", "").replace(';', ""));
    let expected = [
        "dc_load_events|t|first|2|1",
        "dc_load_rejects|t|first|2|1",
        "dc_errors|SELECT nope",
        "dc_load_events|t|late|2|1",
        "dc_errors|DROP NOTIFIER n",
    ];
    assert_eq!(seen, expected);
    assert_has(&events(topic, "first_rejects")[1], "line 2");
}

#[test]
fn a_password_is_masked_where_a_long_statement_is_cut() {
    let scratch = Scratch::new();
    watch(&scratch, "n_cut", &["Errors"]);
    // Only the `@` after the cut shows that it is one.
    let cut_at = |bytes: usize| {
        let (start, end) = ("COPY absent FROM", "'http://ann:hunter2");
        format!("{start}{}{end}@127.0.0.1:1/in';", " ".repeat(bytes - start.len() - end.len()))
    };
    scratch.error(&cut_at(4000));
    let told = events("n_cut", "statement").concat();
    assert!(told.len() == 4000 && told.ends_with(" 'http://***********"), "{told}");

    let look = "SELECT length(last_statement), right(last_statement, 19) FROM sessions;";
    let ran = scratch.run(&["-Atq"], &format!("{}\n{look}", cut_at(64_000)));
    assert_eq!(ran.out, "64000|'http://***********\n");
}

#[test]
fn a_failed_login_is_told_of_without_its_password() {
    let scratch = Scratch::new();
    watch(&scratch, "n_logins", &["LoginFailures"]);
    let mut serve = scratch.penstock("serve");
    let mut server =
        Daemon::start(serve.args(["--listen", "127.0.0.1:0"]).env("PENSTOCK_PASSWORD", "right"));
    let port = server.says(" on 127.0.0.1:");
    let psql = |password: &str, sql: &str| {
        let mut psql = scratch.program("psql");
        psql.args(["-XAtw", "-h", "127.0.0.1", "-p", &port, "-U", "alice", "-c", sql]);
        Ran::fed(psql.env("PGPASSWORD", password), b"")
    };
    assert_has(&psql("hunter2", "SELECT 1").err, "password authentication failed");
    assert_eq!(psql("right", "SELECT NOTIFY('in', 'n', 'n_logins')").rows(), "OK");
    let seen = wait_for("both", || {
        Some(events("n_logins", "_table user_name reason")).filter(|seen| seen.len() > 1)
    });
    assert_eq!(seen, ["dc_login_failures|alice|FAILED", "dc_notifications|alice|null"]);
    assert!(
        !String::from_utf8(Broker::shared().kcat("n_logins", "%s")).unwrap().contains("hunter2")
    );
}

on_both_targets!(a_scheduler_tells_of_its_events_loads_and_rejects);
fn a_scheduler_tells_of_its_events_loads_and_rejects(target: Target) {
    let source = &target.unique("n_source");
    let topic = &target.unique("n_scheduler");
    let scratch = scheduled(target, source, 1, 5, "");
    watch(&scratch, topic, &["SchedulerEvents", "LoadEvents"]);
    let _scheduler = scratch.launch("");
    let told = |event: &str| {
        let members = "_table scheduler table_name accepted_row_count rejected_row_count";
        wait_for(event, || events(topic, members).into_iter().find(|seen| seen == event));
    };
    told("dc_scheduler_events|stream_config|null|null|null");
    told("dc_load_events|null|n_source|5|0");

    // On PostgreSQL another process makes this change, and the scheduler sees it a little later.
    scratch.rows(&policy("LoadRejects", topic, true));
    wait_for("an event of rejects", || {
        produce(source, 1, ["not JSON"]);
        let seen = events(topic, "_table table_name accepted_row_count");
        seen.into_iter().find(|seen| seen == "dc_load_rejects|n_source|0")
    });
}

on_both_targets!(a_notifier_whose_broker_is_down_keeps_to_its_cap_and_stalls_no_load);
fn a_notifier_whose_broker_is_down_keeps_to_its_cap_and_stalls_no_load(target: Target) {
    // It takes connections and never answers, which is worse than a refusal.
    let (scratch, silent) = (target.scratch(), TcpListener::bind("127.0.0.1:0").unwrap());
    scratch.write("in", "1\n");
    let (queue, held) = match target {
        Target::Postgres => ("", ""),
        Target::DuckDb => (
            "SELECT held_bytes BETWEEN 60000 AND 65536, sent_messages, held_messages + dropped_messages FROM notifier_queues",
            "\nt|0|5020",
        ),
    };
    let (rows, warnings) = scratch.warned(&format!(
        "{} {} CREATE TABLE t (n INT);
         CREATE TABLE sent AS SELECT NOTIFY(repeat('a', 1000), 'n', 'unheard') AS said FROM generate_series(1, 5000);
         SELECT count(*) FILTER (WHERE said = 'OK') BETWEEN 30 AND 64, count(*) FROM sent;
         {} {queue}",
        create(&silent.local_addr().unwrap().to_string(), "MAXMEMORYSIZE '64K'"),
        policy("LoadEvents", "unheard", true),
        "COPY t FROM 'in';".repeat(20)
    ));
    assert_eq!(rows, format!("SET\nt|5000{}{held}", "\n1".repeat(20)));
    assert_eq!(
        warnings.matches("notifier n drops messages: its MAXMEMORYSIZE is used up").count(),
        1,
        "{warnings}"
    );
    assert_has(&warnings, "notifier n ends with messages that were not sent");
}

#[test]
fn when_a_broker_dies_an_export_fails_and_a_notifier_waits_for_it() {
    let broker = Broker::start();
    ["exported", "told"].iter().for_each(|topic| broker.create_topic(topic, 1, &[]));
    let scratch = Scratch::new().with(&["-v", &format!("b={}", broker.address)]);
    scratch.rows(&create(&broker.address, "MAXMEMORYSIZE '1M'"));
    let _server = scratch.serve(&[]);
    let child = scratch.start(
        "SELECT KafkaExport(0, NULL, id USING PARAMETERS brokers=:'b', topic='exported',
             kafka_conf='queue.buffering.max.messages=10;linger.ms=100') OVER () FROM generate_series(1, 100000) AS s(id)",
    );
    wait_for("a message", || broker.kcat("exported", "%s").pop());
    broker.while_frozen(|| {
        assert_eq!(scratch.rows("SELECT NOTIFY('kept', 'n', 'told')"), "OK");
        let error = Ran::of(child).err;
        assert_has(&error, "KafkaExport: cannot reach Kafka at");
        assert_has(&error, "of its messages stay in the topic");
    });
    wait_for("the message that was kept", || {
        String::from_utf8(broker.kcat("told", "%s")).unwrap().find("kept")
    });
}

#[test]
fn a_dropped_message_fails_its_statement_unless_the_result_is_stored() {
    let scratch = Scratch::new();
    scratch.rows(&create(&Broker::shared().address, "MAXMEMORYSIZE '1K'"));
    let notify = "SELECT NOTIFY(repeat('a', 2000), 'n', 'n_dropped')";
    assert_has(&scratch.error(notify), "1 of the messages are dropped");
    assert_eq!(scratch.rows(&format!("CREATE TABLE kept AS {notify}; FROM kept")), "DROPPED");
}
