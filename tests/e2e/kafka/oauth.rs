//! OAUTHBEARER: a real broker checks the signature of tokens that a server on loopback hands out.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use penstock_test_support::secured::SecuredBroker;
use penstock_test_support::wait_for;

use crate::common::daemon::Daemon;
use crate::common::scheduling::ids;
use crate::common::scratch::{Ran, Scratch, assert_has};
use crate::common::web::{answer, answering};

/// `loader:Sesame` in base64.
const LOGIN: &str = "Basic bG9hZGVyOlNlc2FtZQ==";

/// A token's audience is its request's path. Also gives the count of tokens so far.
fn token_server(seconds: u32) -> (String, Arc<AtomicUsize>) {
    let (broker, count) = (SecuredBroker::shared(), Arc::new(AtomicUsize::new(0)));
    let counted = count.clone();
    let address = answering(move |_, head| {
        if !head.starts_with("POST") || !head.contains(LOGIN) {
            return answer("401 Unauthorized", r#"{"error":"invalid_client"}"#);
        }
        counted.fetch_add(1, Ordering::Relaxed);
        answer(
            "200 OK",
            &format!(
                r#"{{"access_token":"{}"}}"#,
                broker.token(&head.split(' ').nth(1).unwrap()[1..], seconds)
            ),
        )
    });
    (format!("http://{address}"), count)
}

fn settings(url: &str, secret: &str) -> String {
    format!(
        "security.protocol=SASL_PLAINTEXT;sasl.mechanism=OAUTHBEARER;sasl.oauthbearer.method=oidc;sasl.oauthbearer.client.id=loader;\
         sasl.oauthbearer.client.secret={secret};sasl.oauthbearer.token.endpoint.url={url}"
    )
}

#[test]
fn a_source_an_export_and_a_notifier_log_in_with_a_token() {
    let (broker, scratch, (url, _)) = (SecuredBroker::shared(), Scratch::new(), token_server(600));
    broker.open.create_topic("by_token", 1, &[]);
    let (brokers, conf) = (&broker.oauth, settings(&format!("{url}/kafka"), "Sesame"));
    scratch.rows(&format!(
        r#"SELECT KafkaExport(NULL, NULL, '{{"id":1}}' USING PARAMETERS brokers='{brokers}', topic='by_token', kafka_conf_secret='{conf}') OVER ();
           CREATE NOTIFIER n ACTION 'kafka://{brokers}' MAXMEMORYSIZE '1M' PARAMETERS '{conf}'; SELECT NOTIFY('done', 'n', 'by_token')"#
    ));
    let flags = |conf: &str| {
        format!("load kafka://{brokers}/by_token --into t -X {}", conf.replace(';', " -X "))
    };
    scratch.line(&flags(&conf)).rows();
    assert_eq!(scratch.rows("SELECT max(id), max(message) FROM t"), "1|done");
    for (conf, cause) in [
        (
            settings(&format!("{url}/kafka"), "wrong-Sesame"),
            "answers 401 Unauthorized: invalid_client",
        ),
        (settings(&format!("{url}/other"), "Sesame"), "the broker does not accept the token"),
        (conf.replace("=OAUTHBEARER", "=PLAIN"), "needs sasl.mechanism"),
    ] {
        let error = scratch.refused(&flags(&conf));
        assert_has(&error, cause);
        assert!(!error.contains("Sesame"), "{error}");
    }
}

#[test]
fn a_followed_topic_outlives_its_tokens_with_the_properties_of_a_java_client() {
    let (broker, scratch, (url, count)) =
        (SecuredBroker::shared(), Scratch::new(), token_server(5));
    broker.open.fill_topic("renewed", 1, ids(0..1));
    let properties = format!(
        "# A comment\nbootstrap.servers={}\nsecurity.protocol=SASL_PLAINTEXT\nsasl.mechanism=OAUTHBEARER\nsasl.oauthbearer.token.endpoint.url={url}/kafka\n\
         sasl.login.callback.handler.class=org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginCallbackHandler\n\
         sasl.jaas.config=org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required \\\n  clientId='loader' clientSecret='Sesame';\n",
        broker.oauth
    );
    scratch.write("client.properties", properties);
    let follower = Daemon::start(scratch.penstock("load").args([
        "kafka:///renewed",
        "--into",
        "t",
        "--follow",
        "-F",
        "client.properties",
    ]))
    .once_it_says("launched");
    scratch.until("SELECT count(*) FROM t", "1");
    let before = count.load(Ordering::Relaxed);
    wait_for("the first tokens to expire", || {
        (count.load(Ordering::Relaxed) >= before + 3).then_some(())
    });
    broker.open.writer(&[]).send_all("renewed", 1, ids(1..2));
    scratch.until("SELECT count(*) FROM t", "2");
    follower.stop();
    assert!(!scratch.read("penstock.duckdb").windows(6).any(|bytes| bytes == b"Sesame"));
}

/// The broker is not MSK, and so can only show that a token was made and sent.
#[test]
fn a_token_for_msk_is_signed_with_the_credentials_of_the_environment() {
    let (broker, scratch) = (SecuredBroker::shared(), Scratch::new());
    let mut load = scratch.penstock("load");
    load.args([&format!("kafka://{}/any", broker.oauth), "--into", "t"]);
    load.args([
        "-Xsecurity.protocol=SASL_PLAINTEXT",
        "-Xsasl.mechanism=AWS_MSK_IAM",
        "-Xaws.region=eu-west-1",
    ]);
    load.envs([
        ("AWS_ACCESS_KEY_ID", "id"),
        ("AWS_SECRET_ACCESS_KEY", "Sesame"),
        ("AWS_METADATA_ENDPOINT", "http://127.0.0.1:9"),
    ]);
    assert_has(&Ran::fed(&mut load, b"").err, "the broker does not accept the token");
}
