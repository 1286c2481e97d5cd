//! TLS and SASL, against a real broker's listeners.

use std::time::{Duration, Instant};

use penstock_test_support::Postgres;
use penstock_test_support::secured::{KEY_PASSWORD, LOGINS, SecuredBroker};

use crate::common::daemon::Daemon;
use crate::common::scheduling::{COLUMNS, ORIGINS, ids};
use crate::common::scratch::{Ran, Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

const STORE_PASSWORD: &str = "store-Sesame-8";
const WRONG_PASSWORD: &str = "wrong-Sesame-9";

/// A scratch folder that has the broker's certificates and keys, and a table `t`.
fn prepare(target: Target, topic: &str) -> (&'static SecuredBroker, Scratch) {
    let (broker, scratch) = (SecuredBroker::shared(), target.scratch());
    broker.open.fill_topic(topic, 1, ids(0..3));
    scratch.sh(&format!(
        "cd {}; cp *.crt *.key *.plain *.chain {}",
        broker.file(""),
        scratch.path("").display()
    ));
    scratch.rows("CREATE TABLE t (id INT)");
    (broker, scratch)
}

fn copy(topic: &str, brokers: &str, more: &str) -> String {
    format!(
        "COPY t SOURCE KafkaSource(stream='{topic}', brokers='{brokers}', stop_on_eof=true, group_id=NULL{more}) PARSER KafkaJSONParser();"
    )
}

fn set(name: &str, file: &str) -> String {
    format!("ALTER SESSION SET UDPARAMETER kafka_SSL_{name} = FILE('{file}');")
}

fn as_client(chain: &str, key: &str, password: &str) -> String {
    format!(
        "ALTER SESSION SET MaxSessionUDParameterSize = 100000; {} {} {}
         ALTER SESSION SET UDPARAMETER kafka_SSL_PrivateKeyPassword_secret = '{password}';",
        set("CA", "root.crt"),
        set("Certificate", chain),
        set("PrivateKey_secret", key)
    )
}

fn login(protocol: &str, mechanism: &str, password: &str) -> String {
    format!(
        r#", kafka_conf='{{"security.protocol":"{protocol}", "sasl.mechanism":"{mechanism}", "sasl.username":"loader"}}',
           kafka_conf_secret='{{"sasl.password":"{password}"}}'"#
    )
}

/// Every password of these tests has that word in it.
#[track_caller]
fn assert_no_secret(scratch: &Scratch, text: &str) {
    assert!(!text.contains("Sesame"), "a password is in:\n{text}");
    for key in ["client.key", "client.plain"] {
        let key = String::from_utf8(scratch.read(key)).unwrap();
        assert!(!text.contains(key.lines().nth(5).unwrap()), "a key is in:\n{text}");
    }
}

#[test]
fn the_manuals_session_reads_writes_and_inspects_over_mutual_tls() {
    let (broker, scratch) = prepare(Target::DuckDb, "s_mutual");
    let script = format!(
        r"\set cert '\''`cat client.chain`'\''
          \set pkey '\''`cat client.key`'\''
          \set ca '\''`cat root.crt`'\''
          alter session set MaxSessionUDParameterSize=100000;
          ALTER SESSION SET UDPARAMETER kafka_SSL_Certificate=:cert;
          ALTER SESSION SET UDPARAMETER kafka_SSL_PrivateKey_secret=:pkey;
          ALTER SESSION SET UDPARAMETER kafka_SSL_PrivateKeyPassword_secret='{KEY_PASSWORD}';
          ALTER SESSION SET UDPARAMETER kafka_SSL_CA=:ca;
          ALTER SESSION SET UDPARAMETER kafka_Enable_SSL=1;
          SELECT KafkaExport(0, NULL, to_json({{id: 4}}) USING PARAMETERS brokers='{0}', topic='s_mutual') OVER ();
          {1}
          SELECT KafkaCheckBrokers(USING PARAMETERS brokers='{0}') OVER ();
          SHOW SESSION UDPARAMETER ALL;",
        broker.mutual,
        copy("s_mutual", &broker.mutual, "")
    );
    let out = scratch.run(&["-Atq", "-v", "ON_ERROR_STOP=on"], &script).rows();
    assert!(out.starts_with(&format!("4\n1|{}\n", broker.mutual.replace(':', "|"))), "{out}");
    assert_has(&out, "public|KafkaLib|kafka_SSL_PrivateKey_secret|***");
    assert_no_secret(&scratch, &out);

    // As Windows and a careless paste leave it. An authority alone turns TLS on.
    let root = String::from_utf8(scratch.read("root.crt")).unwrap();
    scratch.write("pasted", format!("\u{FEFF}  {}", root.replace('\n', " \r\n  ")));
    let (trust, off) =
        (set("CA", "pasted"), "ALTER SESSION SET UDPARAMETER FOR KafkaLib kafka_Enable_SSL = 0;");
    let [secured, open] = [&broker.tls, &broker.open.address].map(|at| copy("s_mutual", at, ""));
    assert_eq!(scratch.rows(&format!("{trust} {secured} {off} {open}")), "4\n4");
}

#[test]
fn each_sasl_mechanism_logs_in_with_and_without_tls() {
    let (broker, scratch) = prepare(Target::DuckDb, "s_sasl");
    let mut sql = set("CA", "root.crt");
    for (mechanism, password) in LOGINS {
        sql += &copy("s_sasl", &broker.sasl, &login("SASL_PLAINTEXT", mechanism, password));
        sql += &copy("s_sasl", &broker.sasl_tls, &login("SASL_SSL", mechanism, password));
    }
    assert_eq!(scratch.rows(&sql), ["3"; 6].join("\n"));

    let (mechanism, password) = LOGINS[2];
    let conf = format!(
        "security.protocol=sasl_ssl;ssl.ca.location=root.crt;sasl.mechanism={mechanism};sasl.username=loader;sasl.password={password}"
    );
    let mut load = scratch.penstock("load");
    load.args([&format!("kafka://{}/s_sasl", broker.sasl_tls), "--into", "guessed"]);
    let ran = Ran::fed(load.env("VERTICA_RDKAFKA_CONF", conf), b"");
    assert_no_secret(&scratch, &format!("{ran:?}"));
    ran.rows();
    assert_eq!(scratch.rows("SELECT sum(id) FROM guessed"), "3");
}

#[test]
fn each_refusal_comes_quickly_and_says_which_it_was() {
    let (broker, scratch) = prepare(Target::DuckDb, "s_refused");
    let (trust, load) = (set("CA", "root.crt"), |at: &str, more: &str| copy("s_refused", at, more));
    let wrong = login("SASL_SSL", "SCRAM-SHA-512", WRONG_PASSWORD);
    let by_path =
        |file: &str| format!(", kafka_conf='security.protocol=ssl;ssl.ca.location={file}'");
    let mut cases = vec![
        (set("CA", "other.crt") + &load(&broker.tls, ""), "unknown authority"),
        (load(&broker.tls, ", kafka_conf='security.protocol=ssl'"), "unknown authority"),
        (load(&broker.tls, &by_path("other.crt")), "unknown authority"),
        (trust.clone() + &load(&broker.misnamed, ""), "wrong host name"),
        (load(&broker.misnamed, &by_path("root.crt")), "wrong host name"),
        (trust.clone() + &load(&broker.mutual, ""), "the broker wants a client certificate"),
        (
            as_client("stranger.crt", "stranger.key", "") + &load(&broker.mutual, ""),
            "client certificate",
        ),
        (
            as_client("client.chain", "client.key", WRONG_PASSWORD) + &load(&broker.mutual, ""),
            "kafka_SSL_PrivateKey_secret cannot be decrypted: its password is wrong",
        ),
        (
            as_client("client.chain", "client.key", "") + &load(&broker.mutual, ""),
            "is encrypted, and no password is given",
        ),
        (
            as_client("client.chain", "stranger.key", "") + &load(&broker.mutual, ""),
            "is not the key of kafka_SSL_Certificate",
        ),
        (set("Certificate", "client.crt") + &load(&broker.mutual, ""), "needs both"),
        (
            load(&broker.open.address, &login("SASL_PLAINTEXT", "PLAIN", WRONG_PASSWORD)),
            "this listener takes no SASL",
        ),
        (
            load(
                &broker.sasl,
                ", kafka_conf='security.protocol=SASL_PLAINTEXT;sasl.mechanism=OAUTHBEARER;\
                enable.sasl.oauthbearer.unsecure.jwt=true;sasl.oauthbearer.config=principal=loader'",
            ),
            "does not offer this SASL mechanism",
        ),
        (load(&broker.sasl, ""), "may want SASL, but security.protocol is PLAINTEXT"),
        (load(&broker.tls, ""), "may want TLS, but security.protocol is PLAINTEXT"),
        (load(&broker.mutual, ""), "may want TLS, but security.protocol is PLAINTEXT"),
        (load(&broker.sasl_tls, ""), "may want TLS, but security.protocol is PLAINTEXT"),
        (
            trust.clone() + &load(&broker.sasl_tls, ""),
            "may want SASL, but security.protocol is SSL",
        ),
        (
            trust.clone() + &load(&broker.open.address, ""),
            "may take no TLS, but security.protocol is SSL",
        ),
        (set("CA", "client.key"), "kafka_SSL_CA holds no certificate"),
        (
            load(&broker.sasl, &login("SASL_PLAINTEXT", "GSSAPI", WRONG_PASSWORD)),
            "sasl.mechanism must be PLAIN",
        ),
        (
            load(&broker.sasl, ", kafka_conf_secret='sasl.password=a;Sesame=b'"),
            "has the unknown setting number 2",
        ),
        (
            load(&broker.open.address, ", kafka_conf='security.protocl=SSL'"),
            "has the unknown setting security.protocl",
        ),
        (
            format!(
                "{trust} SELECT KafkaExport(0, NULL, 'a' USING PARAMETERS topic='s_refused', brokers='{}'{wrong}) OVER ()",
                broker.sasl_tls
            ),
            "wrong user name or password",
        ),
        (
            format!(
                "{trust} SELECT KafkaListTopics(USING PARAMETERS brokers='{}', timeout=600) OVER ()",
                broker.misnamed
            ),
            "wrong host name",
        ),
    ];
    for (mechanism, _) in LOGINS {
        let sql = load(&broker.sasl, &login("SASL_PLAINTEXT", mechanism, WRONG_PASSWORD));
        cases.push((sql, "wrong user name or password"));
    }
    // Each mostly waits for the broker.
    std::thread::scope(|threads| {
        for share in cases.chunks(7) {
            let scratch = &scratch;
            threads.spawn(move || {
                for (sql, cause) in share {
                    let (started, sql) =
                        (Instant::now(), format!("CREATE TABLE t (id INT); {sql}"));
                    let ran = scratch.run(&["-Atq", "-d", ":memory:", "-c", &sql], "");
                    assert!(ran.status == Some(1) && ran.err.contains(cause), "{sql}\n{ran:?}");
                    assert!(started.elapsed() < Duration::from_secs(30), "{sql}");
                    assert_no_secret(scratch, &ran.err);
                }
            });
        }
    });
}

#[test]
fn a_scheduler_says_that_its_password_is_wrong_and_loads_with_the_right_one() {
    let (broker, scratch) = prepare(Target::DuckDb, "s_followed");
    let (mechanism, password) = LOGINS[1];
    let conf = |password: &str| {
        format!(
            "security.protocol=sasl_plaintext;sasl.mechanism={mechanism};sasl.username=loader;sasl.password={password}"
        )
    };
    let mut follow = scratch.penstock("load");
    follow.args([&format!("kafka://{}/s_followed", broker.sasl), "--into", "t", "--follow"]);
    let follower =
        Daemon::start(follow.env("VERTICA_RDKAFKA_CONF", conf(password))).once_it_says("launched");
    scratch.until("SELECT count(*) FROM t", "3");
    let mut log = follower.stop();

    let schema = scratch.rows(
        "SELECT table_schema FROM information_schema.tables WHERE table_name = 'stream_events'",
    );
    let flags = format!("--config-schema {schema} --kafka_conf_secret '{}'", conf(WRONG_PASSWORD));
    let scheduler = scratch.launch(&flags).once_it_says("wrong user name or password");
    scratch.until(
        &format!("SELECT DISTINCT end_reason FROM {schema}.stream_microbatch_history WHERE end_reason_message LIKE '%wrong user name%'"),
        "NETWORK_ERROR",
    );
    log += &scheduler.stop();
    assert_no_secret(
        &scratch,
        &(log
            + &scratch.rows(&format!(
                "SELECT * FROM {schema}.stream_events, {schema}.stream_load_specs"
            ))),
    );
}

/// Each store has a second entry that the broker does not know.
fn make_stores(scratch: &Scratch) {
    scratch.sh(&format!(
        r#"exec 2>/dev/null
        tool() {{ keytool -J-XX:TieredStopAtLevel=1 -noprompt "$@" -storepass {STORE_PASSWORD}; }}
        import() {{ from=$1 to=$2; shift 2; tool -importkeystore -srckeystore $from -srcstorepass {STORE_PASSWORD} -destkeystore $to "$@"; }}
        openssl pkcs12 -export -name stranger -inkey stranger.key -in stranger.crt -out stranger.p12 -passout pass:{STORE_PASSWORD}
        openssl pkcs12 -export -name vsched -inkey client.plain -in client.chain -out client.p12 -passout pass:{STORE_PASSWORD}
        import stranger.p12 keys.jks -deststoretype JKS
        import client.p12 keys.jks -srcalias vsched -destkeypass {KEY_PASSWORD}
        import stranger.p12 keys.p12 -deststoretype PKCS12
        import client.p12 keys.p12
        import client.p12 old.p12 -deststoretype PKCS12 -J-Dkeystore.pkcs12.legacy
        tool -importcert -alias other -file other.crt -keystore trust.jks -storetype JKS
        tool -importcert -alias CARoot -file root.crt -keystore trust.jks
        import trust.jks "trust.p12" -deststoretype PKCS12
        cp trust.p12 'misnamed store.jks'
        cat client.key client.chain >keys.pem
        head -c 900 keys.jks >cut.jks; head -c 900 keys.p12 >cut.p12; : >empty.jks"#
    ));
}

#[test]
fn vkconfig_reads_javas_stores_and_says_what_is_wrong_with_one() {
    let (broker, scratch) = prepare(Target::DuckDb, "s_stores");
    make_stores(&scratch);
    scratch.vk(&format!(
        "scheduler --create\ncluster --create --cluster k --hosts {} --skip-validation",
        broker.mutual
    ));
    let (jks, p12) = (
        "trustStore=trust.jks keyStore=keys.jks",
        "trustStore=trust.p12 trustStorePassword=$ keyStore=keys.p12",
    );
    let (key, alias) = (format!("--ssl-key-password {KEY_PASSWORD}"), "--ssl-key-alias vsched");
    for (stores, flags, error) in [
        (format!("{jks} keyStorePassword=$"), format!("{alias} {key} --ssl-ca-alias CAroot"), ""),
        (
            format!("{p12} keystorePassword=$"),
            "--ssl-key-alias VSched --ssl-ca-alias CARoot".into(),
            "",
        ),
        (
            "trustStore=\"misnamed~store.jks\" trustStorePassword=$ keyStore=old.p12".into(),
            format!("--ssl-key-password {STORE_PASSWORD}"),
            "",
        ),
        ("trustStore=root.crt keyStore=keys.pem".into(), key.clone(), ""),
        (jks.into(), format!("{alias} {key} --ssl-ca-alias other"), "unknown authority"),
        (
            format!("{p12} keyStorePassword=$"),
            format!("{alias} --ssl-ca-alias other"),
            "unknown authority",
        ),
        (
            format!("{p12} keyStorePassword=$"),
            "--ssl-key-alias stranger".into(),
            "client certificate",
        ),
        (
            jks.into(),
            key.clone(),
            "the key store keys.jks holds several keys; choose among stranger, vsched",
        ),
        (
            jks.into(),
            "--ssl-ca-alias none".into(),
            "trust.jks holds no certificate with the alias none; it has caroot, other",
        ),
        (
            format!("{jks} keyStorePassword=$"),
            alias.into(),
            "keys.jks has a key that cannot be decrypted: its password is wrong",
        ),
        (
            format!("{jks} keyStorePassword={WRONG_PASSWORD}"),
            alias.into(),
            "keys.jks cannot be opened: its password is wrong",
        ),
        (
            format!("{p12} keyStorePassword={WRONG_PASSWORD}"),
            alias.into(),
            "keys.p12 cannot be opened: its password is wrong",
        ),
        (
            "trustStore=trust.p12".into(),
            String::new(),
            "the trust store trust.p12 needs a password",
        ),
        ("keyStore=trust.jks".into(), String::new(), "trust.jks holds no key"),
        ("keyStore=cut.jks".into(), String::new(), "cut.jks is a damaged JKS"),
        (
            "keyStore=cut.p12".into(),
            String::new(),
            "cut.p12 is not JKS, PKCS#12 or PEM, or is damaged",
        ),
        ("trustStore=empty.jks".into(), String::new(), "empty.jks is not JKS"),
        ("trustStore=none.jks".into(), String::new(), "none.jks cannot be read"),
        (r#"trustStore="it's\#.jks""#.into(), String::new(), r"it's\#.jks cannot be read"),
        ("trustStore=a\\b~\\\n".into(), String::new(), r"store a\b cannot be read"),
        ("keyStorePassword=$'".into(), String::new(), "VKCONFIG_JVM_OPTS has a quote"),
        ("keyStore=a'b keyStorePassword=$'".into(), String::new(), "VKCONFIG_JVM_OPTS has a quote"),
    ] {
        let mut update =
            scratch.vkconfig(&format!("cluster --update --cluster k --enable-ssl true {flags}"));
        let ran = Ran::fed(update.env("VKCONFIG_JVM_OPTS", jvm_options(&stores)), b"");
        let is_as_expected =
            ran.status == Some((!error.is_empty()).into()) && ran.err.contains(error);
        assert!(is_as_expected, "{stores} {flags}\n{ran:?}");
        assert_no_secret(&scratch, &ran.err);
    }
}

/// `$` stands for the stores' password, and `~` for a blank.
fn jvm_options(stores: &str) -> String {
    let words: Vec<_> = stores.split(' ').map(|word| format!("-Djavax.net.ssl.{word}")).collect();
    words.join("\n   ").replace('$', STORE_PASSWORD).replace('~', " ")
}

on_both_targets!(no_output_log_table_or_event_holds_a_secret);
fn no_output_log_table_or_event_holds_a_secret(target: Target) {
    let topic = &target.unique("s_secrets");
    let events_topic = &target.unique("s_events");
    let (broker, scratch) = prepare(target, topic);
    broker.open.create_topic(events_topic, 1, &[]);
    let (mechanism, password) = LOGINS[1];
    let sasl =
        format!("security.protocol=SASL_SSL;sasl.mechanism={mechanism};sasl.username=loader");
    scratch.write("parameters", format!("{sasl};sasl.password={password}\n"));
    let mut seen = String::new();
    let mut run = |command: &mut std::process::Command, stdin: &str, status: i32| {
        let ran = Ran::fed(command, stdin.as_bytes());
        assert_eq!(ran.status, Some(status), "{ran:?}");
        seen += &(ran.out + &ran.err);
    };

    let policies = ["Errors", "LoadEvents", "SchedulerEvents"].map(|component| {
        format!(
            "SELECT SET_DATA_COLLECTOR_NOTIFY_POLICY('{component}', 'n', '{events_topic}', true);"
        )
    });
    let notifier = format!(
        "CREATE CA CERTIFICATE root AS FILE('root.crt'); CREATE TLS CONFIGURATION tls CA CERTIFICATES root;
         CREATE NOTIFIER n ACTION 'kafka://{}' MAXMEMORYSIZE '1M' TLS CONFIGURATION tls PARAMETERS FILE('parameters'); {}",
        broker.sasl_tls,
        policies.concat()
    );
    run(&mut scratch.command(&["-c", &notifier]), "", 0);
    let key = String::from_utf8(scratch.read("client.plain")).unwrap();
    let statements = [
        as_client("client.chain", "client.key", KEY_PASSWORD),
        copy(topic, &broker.sasl_tls, &login("SASL_SSL", mechanism, password)),
        copy(topic, &broker.sasl_tls, &login("SASL_SSL", mechanism, WRONG_PASSWORD)),
        format!(
            "SELECT KafkaListTopics(USING PARAMETERS broker='a'{}) OVER ();",
            login("SASL_SSL", mechanism, password)
        ),
        format!("ALTER SESSION SET UDPARAMETER kafka_SSL_PrivateKey = '{key}';"),
        format!("CREATE KEY k TYPE 'DSA' AS '{key}';"),
        format!("ALTER NOTIFIER n PARAMETERS 'sasl.password={password};no.such=1';"),
        format!("ALTER NOTIFIER none PARAMETERS '{sasl};sasl.password={password}' ENABLE;"),
        "SHOW SESSION UDPARAMETER ALL;".to_owned(),
    ];
    run(&mut scratch.command(&[]), &statements.join("\nSELECT * FROM sessions;\n"), 1);

    scratch.sh("cat client.key client.chain >keys.pem");
    let stores = jvm_options("trustStore=root.crt keyStore=keys.pem");
    scratch.write("site.conf", format!("enable-ssl=true\nssl-key-password={KEY_PASSWORD}\nkafka_conf_secret=sasl.password={password}\n"));
    scratch.rows(&format!("CREATE TABLE s_secrets {COLUMNS}"));
    let vkconfig = |line: &str| {
        let mut command = scratch.vkconfig(&format!("{line} --conf site.conf"));
        command.env("VKCONFIG_JVM_OPTS", &stores);
        command
    };
    for line in [
        "scheduler --create --frame-duration 200ms",
        &format!("cluster --create --cluster k --hosts {}", broker.mutual),
        "load-spec --create --load-spec json --parser KafkaJSONParser",
        &format!("source --create --source {topic} --cluster k"),
        "target --create --target-table s_secrets",
        &format!(
            "microbatch --create --microbatch m --target-table s_secrets --load-spec json --add-source {topic} {ORIGINS}"
        ),
    ] {
        run(&mut vkconfig(line), "", 0);
    }
    let scheduler = Daemon::start(&mut vkconfig("launch")).once_it_says("launched");
    scratch.until("SELECT count(*) FROM s_secrets", "3");
    let tables = "SELECT 'SELECT * FROM ' || table_schema || '.' || table_name || ';' FROM information_schema.tables \
                  WHERE table_schema IN ('public', 'penstock_catalog', 'stream_config')";
    let live = if target == Target::Postgres {
        "pg_stat_activity"
    } else {
        "sessions; SELECT * FROM notifier_queues"
    };
    let all = format!("{} SELECT * FROM {live}", scratch.rows(tables));
    run(&mut scratch.command(&["-c", &all]), "", 0);
    run(&mut vkconfig("shutdown"), "", 0);
    seen += &scheduler.ends();

    let events = String::from_utf8(broker.open.kcat(events_topic, "%s\n")).unwrap();
    for part in
        ["wrong user name or password", "CREATE KEY k", r#""table_name":"s_secrets""#, "launched"]
    {
        assert_has(&events, part);
    }
    for part in ["NOTIFIER", "FILE('", "END_OF_STREAM"] {
        assert_has(&seen, part);
    }
    assert_has(&events, "kafka_conf_secret='***");
    assert_eq!(seen.contains("kafka_conf_secret='***"), target == Target::DuckDb, "in sessions");
    assert_no_secret(&scratch, &(seen + &events));
    let stored = match target {
        Target::Postgres => Postgres::shared().log(),
        Target::DuckDb => String::from_utf8_lossy(&scratch.read("penstock.duckdb")).into(),
    };
    assert_no_secret(&scratch, &stored);
}

#[test]
fn a_notifier_takes_its_tls_from_a_configuration() {
    let (broker, scratch) = prepare(Target::DuckDb, "s_notified");
    let key = String::from_utf8(scratch.read("client.plain")).unwrap();
    let (_, warnings) = scratch.warned(&format!(
        "CREATE KEY k TYPE 'RSA' AS '{key}'; CREATE CA CERTIFICATE root AS FILE('root.crt');
         CREATE CA CERTIFICATE other AS FILE('other.crt'); CREATE CA CERTIFICATE middle AS FILE('middle.crt') SIGNED BY root;
         CREATE CERTIFICATE client AS FILE('client.crt') KEY k SIGNED BY middle;
         CREATE TLS CONFIGURATION c CERTIFICATE client CA CERTIFICATES other, root TLSMODE 'VERIFY_FULL';
         CREATE NOTIFIER n ACTION 'kafka://{}' MAXMEMORYSIZE '10M' TLS CONFIGURATION 'c'",
        broker.mutual
    ));
    assert_has(&warnings, "a secret is now stored");
    let (mechanism, password) = LOGINS[0];
    let at = |address: &str| format!("ALTER NOTIFIER n ACTION 'kafka://{address}'");
    let sasl = format!(
        "sasl.username=loader;sasl.mechanism={mechanism};security.protocol=SASL_SSL;sasl.password"
    );
    let mut expected = Vec::from_iter(ids(0..3));
    for (step, (change, warning)) in [
        ("ALTER NOTIFIER n ENABLE".to_owned(), ""),
        (at(&broker.misnamed), "wrong host name"),
        ("ALTER TLS CONFIGURATION c TLSMODE 'VERIFY_CA'".into(), ""),
        ("ALTER TLS CONFIGURATION c REMOVE CA CERTIFICATES root".into(), "unknown authority"),
        ("ALTER NOTIFIER n TLSMODE 'enable'".into(), ""),
        (
            format!(
                "ALTER TLS CONFIGURATION c CERTIFICATE NULL ADD CA CERTIFICATES root; {} DISABLE TLS CONFIGURATION c TLSMODE 'verify-full';
                 ALTER NOTIFIER n PARAMETERS '{sasl}={password};'; ALTER NOTIFIER n ENABLE",
                at(&broker.sasl_tls)
            ),
            "",
        ),
        (format!("ALTER NOTIFIER n PARAMETERS '{sasl}={WRONG_PASSWORD}'"), "wrong user name or password"),
    ]
    .into_iter()
    .enumerate()
    {
        let (_, said) = scratch.warned(&format!("{change}; SELECT NOTIFY('step {step}', 'n', 's_notified')"));
        assert_has(&said, warning);
        assert_eq!(said.contains("not sent"), !warning.is_empty(), "{change}\n{said}");
        assert_no_secret(&scratch, &said);
        expected.extend(warning.is_empty().then(|| format!(r#""message":"step {step}""#)));
    }
    let messages = String::from_utf8(broker.open.kcat("s_notified", "%s\n")).unwrap();
    assert_eq!(messages.lines().count(), expected.len(), "{messages}");
    messages.lines().zip(expected).for_each(|(message, part)| assert_has(message, &part));
    assert_eq!(
        scratch.rows("SELECT parameters FROM notifiers; SELECT * FROM cryptographic_keys"),
        "***\nk|RSA|***"
    );

    for (sql, cause) in [
        ("CREATE KEY bad AS FILE('client.key')", "key bad is encrypted"),
        ("CREATE CERTIFICATE bad AS 'text'", "certificate bad holds no certificate in PEM"),
        (
            "CREATE CERTIFICATE bad AS FILE('stranger.crt') KEY k",
            "key k is not the key of certificate bad",
        ),
        ("ALTER TLS CONFIGURATION c CERTIFICATE root", "certificate root was created with no KEY"),
        ("DROP KEY k", "key k is used by certificate client; CASCADE would drop both"),
        ("DROP CERTIFICATE root CASCADE", "certificate root is used by TLS configuration c"),
        ("DROP TLS CONFIGURATION c", "TLS configuration c is used by notifier n"),
    ] {
        assert_has(&scratch.error(sql), cause);
    }
    let left = scratch.rows(
        "DROP NOTIFIER n; DROP TLS CONFIGURATION c; DROP CERTIFICATE root CASCADE; DROP KEY k;
         SELECT name FROM penstock_catalog.stored_values",
    );
    assert_eq!(left, "other");
}
