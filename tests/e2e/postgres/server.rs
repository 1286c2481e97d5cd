//! Reaching PostgreSQL: URLs, variables, TLS, roles, and a connection that fails.

use penstock_test_support::databases::PASSWORD;
use penstock_test_support::{Broker, Postgres, wait_for};

use crate::common::daemon::Daemon;
use crate::common::relay::Relay;
use crate::common::scheduling::{COLUMNS, ORIGINS, ids, produce};
use crate::common::scratch::{Ran, Scratch, assert_has, numbered, signal};

#[test]
fn tls_is_used_and_checked_as_sslmode_says() {
    let server = Postgres::shared();
    let (scratch, name) = Scratch::on(server);
    let file = |name: &str| server.file(name).display().to_string();
    let ask = |host: &str, parameters: &str| {
        let url =
            format!("postgres://{name}:{PASSWORD}@{host}:{}/{name}?{parameters}", server.port);
        let sql = "SELECT ssl, current_user FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
        let ran = Ran::fed(
            scratch.command(&["-Atq", "-d", &url, "-c", sql]).env("HOME", scratch.path("")),
            b"",
        );
        assert!(!ran.err.contains(PASSWORD) && !ran.err.contains("of-the-key"), "{ran:?}");
        ran.out + &ran.err
    };
    let (trusted, is_secure) = (format!("sslrootcert={}", file("ca.crt")), format!("t|{name}\n"));
    assert_eq!(ask("127.0.0.1", ""), is_secure);
    assert_eq!(ask("127.0.0.1", "sslmode=disable"), format!("f|{name}\n"));
    assert_eq!(ask("127.0.0.1", "sslmode=require&channel_binding=require"), is_secure);
    assert_eq!(ask("127.0.0.1", &format!("sslmode=verify-ca&{trusted}")), is_secure);
    assert_eq!(
        ask("localhost", &format!("sslmode=verify-full&hostaddr=127.0.0.1&{trusted}")),
        is_secure
    );
    assert_has(&ask("127.0.0.1", &format!("sslmode=verify-full&{trusted}")), "IP address mismatch");
    let stranger = format!("sslmode=require&sslrootcert={}", file("stranger.crt"));
    for parameters in ["sslmode=verify-full", &stranger] {
        assert_has(&ask("127.0.0.1", parameters), "certificate verify failed");
    }
    assert_has(&ask("127.0.0.1", "sslmode=verify-ca"), "needs a file of authorities");
    assert_has(&ask("127.0.0.1", "sslmode=yes"), "sslmode is disable, allow");

    server.create_role("certified");
    let own =
        format!("user=certified&sslcert={}&sslkey={}", file("client.crt"), file("client.key"));
    assert_eq!(ask("127.0.0.1", &format!("{own}&sslpassword=of-the-key")), "t|certified\n");
    assert_has(&ask("127.0.0.1", &own), "or sslpassword is wrong");
    assert_has(&ask("127.0.0.1", "user=certified"), "requires a valid client certificate");
}

#[test]
fn variables_and_a_password_file_give_what_the_url_leaves_out() {
    let server = Postgres::shared();
    let ((scratch, name), port) = (Scratch::on(server), server.port.to_string());
    let ask = |variables: &[(&str, &str)]| {
        let sql = "SELECT current_database(), current_setting('TimeZone'), current_setting('application_name')";
        let mut command = scratch.command(&["-Atq", "-d", "postgresql://", "-c", sql]);
        command.envs([("PGHOST", "127.0.0.1"), ("PGPORT", &port), ("PGUSER", &name)]);
        let ran =
            Ran::fed(command.env("HOME", scratch.path("")).envs(variables.iter().copied()), b"");
        ran.out + &ran.err
    };
    let given = [("PGPASSWORD", PASSWORD), ("PGTZ", "Asia/Tokyo"), ("PGAPPNAME", "mine")];
    assert_eq!(ask(&given), format!("{name}|Asia/Tokyo|mine\n"));
    assert_eq!(
        ask(&[("PGPASSWORD", "guessed")]),
        format!(
            "ERROR:  cannot open postgres://{name}@127.0.0.1:{port}/{name}: password authentication failed for user \"{name}\"\n"
        )
    );
    assert_has(&ask(&[("PGSERVICE", "other")]), "$PGSERVICE is not supported");
    assert_has(
        &ask(&[("PGCONNECT_TIMEOUT", "soon")]),
        "invalid value for option `connect_timeout`",
    );

    scratch.write(
        ".pgpass",
        format!("# mine\r\n*:1:*:*:wrong\r\n127.0.0.1:*:{name}:*:{PASSWORD}\r\n"),
    );
    scratch.sh("chmod 644 .pgpass");
    assert_has(&ask(&[]), "others can read it");
    scratch.sh("chmod 600 .pgpass");
    assert_eq!(ask(&[]), format!("{name}|UTC|penstock sql\n"));
}

#[test]
fn the_parameters_of_a_misspelt_function_never_reach_the_servers_log() {
    let server = Postgres::shared();
    let (scratch, _) = Scratch::on(server);
    scratch.rows("CREATE TABLE t (n INT); CREATE TABLE parameters (password VARCHAR)");
    let secret = "USING PARAMETERS kafka_conf_secret='sasl.password=misspelt-Sesame'";
    for (sql, cause) in [
        (format!("SELECT KafkaListTopix({secret}) OVER ()"), "no plugin named KafkaListTopix"),
        (
            format!("COPY t (f FILLER INT, n AS Kafak(f {secret})) FROM STDIN"),
            "no plugin named Kafak",
        ),
        (format!("SELECT KafkaListTopix({secret},) OVER ()"), "takes name=value"),
        (format!("SELECT KafkaListTopix(), 1 {secret}"), "stands in a call"),
    ] {
        assert_has(&scratch.error(&sql), cause);
    }
    assert_eq!(scratch.rows("DELETE FROM t USING parameters WHERE password = 'a'"), "0");
    scratch.error("SELECT 'in the log', nope");
    let log = server.log();
    assert!(log.contains("'in the log'") && !log.contains("misspelt-Sesame"), "{log}");
}

#[test]
fn a_role_needs_only_its_table_once_the_catalog_is_there() {
    let server = Postgres::shared();
    let (mut scratch, name) = Scratch::on(server);
    server.create_role("guest");
    server.run(
        &name,
        &name,
        "CREATE TABLE t (n INT); CREATE TABLE u (n INT); GRANT INSERT ON t TO guest",
    );
    let owner = scratch.database.replace(server.url("guest", &name));
    scratch.write("data", "1\n");
    assert_has(&scratch.error("SELECT 1"), "CREATE SCHEMA penstock_catalog AUTHORIZATION");

    let as_owner =
        |sql: &str| scratch.run(&["-Atq", "-d", owner.as_ref().unwrap(), "-c", sql], "").rows();
    as_owner("COPY u FROM 'data'");
    assert_eq!(
        scratch.rows("COPY t FROM 'data'; COPY t (f FILLER INT, n AS f + 1) FROM 'data'"),
        "1\n1"
    );
    assert_has(&scratch.error("COPY u FROM 'data'"), "permission denied for table u");
    assert_has(&scratch.error("DELETE FROM penstock_catalog.libraries"), "permission denied");
    assert_has(&scratch.error("SELECT * FROM penstock_catalog.stored_values"), "permission denied");
    let loads = "SELECT count(*) FROM load_streams";
    assert_eq!((scratch.rows(loads), as_owner(loads)), ("2".into(), "3".into()));
}

#[test]
fn vkconfigs_login_flags_reach_it_and_an_operator_can_run_the_scheduler() {
    let (server, broker) = (Postgres::shared(), Broker::shared());
    let ((mut scratch, name), port) = (Scratch::on(server), server.port);
    broker.fill_topic("operated", 1, ids(0..9).chain(["{".into()]));
    server.create_role("keeper");
    scratch.rows(&format!("CREATE TABLE operated {COLUMNS}; GRANT INSERT ON operated TO keeper"));
    let url = scratch.database.take().unwrap();
    scratch.write(
        "owner.conf",
        format!("dbhost=127.0.0.1\ndbport={port}\nusername={name}\npassword={PASSWORD}\n"),
    );
    let keeper = format!(
        "--jdbc-url 'jdbc:postgresql://127.0.0.1:{port}/{name}?sslmode=require' --username keeper --password {PASSWORD}"
    );

    assert_has(
        &scratch.vk_error("scheduler --create --conf owner.conf --operator nobody"),
        "there is no role nobody",
    );
    scratch.vk("scheduler --create --conf owner.conf --frame-duration 100ms");
    assert_has(&scratch.vk_error(&format!("cluster --read {keeper}")), "permission denied");
    scratch.vk(&format!(
        "scheduler --update --conf owner.conf --add-operator KEEPER
         cluster --create --cluster k --hosts {} {keeper}
         source --create --source operated --cluster k {keeper}
         load-spec --create --load-spec json --parser KafkaJSONParser {keeper}
         target --create --target-table operated {keeper}
         microbatch --create --microbatch Operated --target-table operated --load-spec json --add-source operated {ORIGINS} --conf owner.conf",
        broker.address
    ));
    let scheduler = scratch.launch(&keeper);
    scratch.database = Some(url);
    scratch.until("SELECT count(*), (SELECT count(*) FROM operated_rejected) FROM operated", "9|1");
    scratch.until("SELECT rows_loaded FROM microbatch_status", "9");
    assert_has(&Ran::fed(&mut scratch.penstock("top"), b"").rows(), "Operated");
    scratch.vk("shutdown");
    assert!(!scheduler.ends().contains(PASSWORD));

    scratch.vk("scheduler --update --remove-operator keeper");
    assert_has(
        &scratch.vk_error(&format!("launch {keeper}")),
        "no scheduler stream_config that this role may use",
    );
    assert_has(
        &scratch.vk_error("scheduler --update --remove-operator keeper"),
        "keeper is no operator",
    );
    let long = format!("scheduler --create --config-schema {}", "s".repeat(64));
    assert_has(&scratch.vk_error(&long), "longer than the 63 bytes");
    assert_has(&scratch.vk_error("launch --listen"), "--listen does not apply to PostgreSQL");
    assert_has(&Ran::fed(&mut scratch.penstock("serve"), b"").err, "PostgreSQL serves its own");
    assert!(!scratch.path("penstock.duckdb").exists());
}

#[test]
fn a_load_that_is_cancelled_or_cut_off_says_what_is_known() {
    let server = Postgres::shared();
    let ((mut scratch, name), relay) = (Scratch::on(server), Relay::to(server.port));
    scratch.rows("CREATE TABLE t (n INT)");
    scratch.write("data", numbered(1000, |n| n.to_string()));
    let psql = |sql: &str| server.run(&name, &name, sql);

    let slow = scratch.start("COPY t (n AS length(pg_sleep(60)::TEXT), f FILLER INT) FROM 'data'");
    let sleeping = format!(
        "SELECT count(*) FROM pg_stat_activity WHERE datname = '{name}' AND wait_event = 'PgSleep'"
    );
    wait_for("the insert", || (psql(&sleeping) == "1").then_some(()));
    signal(&slow, "INT");
    assert_has(&Ran::of(slow).err, "the statement was cancelled, and has changed nothing");
    assert_eq!(psql(&sleeping), "0");

    scratch.database = Some(relay.url(&name));
    relay.cut_at_commit(true);
    assert_has(&scratch.error("COPY t FROM 'data'"), "the transaction may have committed or not");
    scratch.until("SELECT count(*), (SELECT count(*) FROM load_streams) FROM t", "1000|1");
}

#[test]
fn a_column_that_changes_its_type_under_a_load_is_never_misread() {
    let server = Postgres::shared();
    let (scratch, name) = Scratch::on(server);
    scratch.rows("CREATE TABLE t (n INT); CREATE TABLE go (n INT)");
    scratch.write("data", "1\n");
    let script = "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 'has its snapshot';
                  SELECT pg_sleep(0.05) FROM generate_series(1, 2400) WHERE pg_relation_size('go') = 0; COPY t FROM 'data'";
    let mut load = Daemon::start(&mut scratch.command(&["-Atq", "-c", script]));
    let sleeping = format!(
        "SELECT count(*) FROM pg_stat_activity WHERE datname = '{name}' AND wait_event = 'PgSleep'"
    );
    scratch.until(&sleeping, "1");
    server.run(&name, &name, "ALTER TABLE t ALTER n TYPE FLOAT8; INSERT INTO go VALUES (1)");
    load.says("the table was changed as the load began");
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "0");
}

#[test]
fn a_scheduler_makes_rejects_of_what_a_deferred_constraint_or_a_trigger_refuses() {
    let (broker, (scratch, _)) = (Broker::shared(), Scratch::on(Postgres::shared()));
    broker.fill_topic("deferred", 1, ids(0..3).chain(ids(1..2)));
    let scratch = scratch.with_scheduler(broker, "");
    scratch.schedule("deferred", "(id INT UNIQUE DEFERRABLE INITIALLY DEFERRED)", "");
    scratch.rows(
        "CREATE FUNCTION refuse() RETURNS TRIGGER LANGUAGE plpgsql AS $$ BEGIN RAISE 'not four'; END $$;
         CREATE TRIGGER refuses BEFORE INSERT ON deferred FOR EACH ROW WHEN (NEW.id = 4) EXECUTE FUNCTION refuse()",
    );
    let _scheduler = scratch.launch("");
    scratch.until("SELECT count(*) FROM deferred", "3");
    produce("deferred", 1, ids(3..6));
    scratch.until("SELECT sum(id) FROM deferred", "11");
    assert_eq!(
        scratch.rows("SELECT koffset, rejected_reason FROM deferred_rejected ORDER BY 1"),
        "3|duplicate key value violates unique constraint \"deferred_id_key\": Key (id)=(1) already exists.\n5|not four"
    );
}

#[test]
fn a_row_that_the_server_names_is_rejected_in_a_few_statements() {
    let (broker, (scratch, _)) = (Broker::shared(), Scratch::on(Postgres::shared()));
    // The server meets the second 0 before the second 7, since it checks keys later.
    broker.fill_topic(
        "named",
        1,
        ids(0..20).chain(ids(7..8)).chain(ids(0..1)).chain(ids(20..4000)),
    );
    let scratch = scratch.with_scheduler(broker, "");
    scratch.schedule("named", "(id INT UNIQUE CHECK (id % 200 <> 0))", "");
    // A sequence keeps its count through a rollback.
    scratch.rows(
        "CREATE SEQUENCE tries;
         CREATE FUNCTION count_try() RETURNS TRIGGER LANGUAGE plpgsql AS $$ BEGIN PERFORM nextval('tries'); RETURN NULL; END $$;
         CREATE TRIGGER counts BEFORE INSERT ON named EXECUTE FUNCTION count_try()",
    );
    let _scheduler = scratch.launch("");
    scratch.until("SELECT count(*), count(DISTINCT id) FROM named", "3980|3980");
    assert_eq!(
        scratch.rows("SELECT count(*), max(koffset) FILTER (WHERE rejected_reason LIKE 'duplicate%') FROM named_rejected"),
        "22|20"
    );
    let tries: u32 = scratch.rows("SELECT last_value FROM tries").parse().unwrap();
    assert!(tries <= 22 * 6, "{tries}");
}
