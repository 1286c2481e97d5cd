//! Files in clouds, on the web and in HDFS. Every run names a loopback endpoint and has keys.

use penstock_test_support::servers::{Azure, Hdfs, S3, Web, hadoop_settings};

use crate::common::scratch::{Ran, Scratch, assert_has, numbered};
use crate::common::web::{answer, answering};

/// Puts a few files through `put`, and gives a folder with a table for them.
fn with_files(put: impl Fn(&str, &[u8])) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("part_1", numbered(200_000, |n| format!("{n}|some text of a row")));
    scratch.sh("echo '7|b' | gzip >part_2; echo '9|c' >part_x");
    scratch.rows("CREATE TABLE t (n INT, s VARCHAR); COPY (SELECT 1 AS n, md5(range::VARCHAR) AS s FROM range(50000)) TO 'a.parquet'");
    for name in ["part_1", "part_2", "part_x", "a.parquet"] {
        put(&format!("d/{name}"), &scratch.read(name));
    }
    scratch
}

/// Loads them from under `base`, after the statements in `session` and with these variables.
#[track_caller]
fn check(scratch: &Scratch, session: &str, variables: &[(&str, &str)], base: &str) {
    let run = |sql: &str| {
        Ran::fed(
            scratch
                .command(&["-Atq", "-c", &format!("{session} {sql}")])
                .envs(variables.iter().copied()),
            b"",
        )
    };
    let sql = format!(
        "COPY t FROM '{base}/d/part_[0-9]'; COPY t FROM '{base}/d/a.parquet' PARQUET; SELECT sum(n) FROM t; TRUNCATE t"
    );
    assert_eq!(run(&sql).rows(), "200001\n50000\n19999950007\n250001", "{base}");
    assert_has(
        &run(&format!("COPY t FROM '{base}/d/missing'")).err,
        &format!("cannot read {base}/d/missing: "),
    );
    assert_has(&run(&format!("COPY t FROM '{base}/*'")).err, "no file matches it");
}

#[test]
fn s3_takes_session_parameters_or_the_usual_variables() {
    let s3 = S3::shared();
    let scratch = with_files(|name, bytes| s3.put(&format!("lake/s3/{name}"), bytes));
    check(&scratch, &s3.session(), &[], "s3://lake/s3");
    let (endpoint, (id, secret)) =
        (format!("http://{}", s3.address), S3::KEY.split_once(':').unwrap());
    let variables = [
        ("AWS_ENDPOINT_URL", &*endpoint),
        ("AWS_ACCESS_KEY_ID", id),
        ("AWS_SECRET_ACCESS_KEY", secret),
    ];
    check(&scratch, "", &variables, "s3://lake/s3");

    let wrong = format!(
        "{} ALTER SESSION SET AWSAuth='loader:hunter2'; COPY t FROM 's3://lake/s3/d/part_x'",
        s3.session()
    );
    let ran = scratch.run(&["-e", "-c", &wrong], "");
    assert_has(&ran.err, "access is denied");
    assert!(!format!("{ran:?}").contains("hunter2") && !ran.out.contains(secret), "{ran:?}");
    assert_has(&scratch.error("ALTER SESSION SET AWSAuht='x'"), "did you mean AWSAuth?");
    assert_has(&scratch.error("ALTER SESSION SET AWSEnableHttps='maybe'"), "must be 0 or 1");
}

#[test]
fn google_storage_takes_an_hmac_key_or_a_service_account() {
    let s3 = S3::shared();
    let scratch = with_files(|name, bytes| s3.put(&format!("open/gs/{name}"), bytes));
    check(&scratch, &s3.session(), &[], "gs://open/gs");
    let account =
        r#"{"private_key":"k","private_key_id":"k","client_email":"k","disable_oauth":true}"#;
    let variables = [("GOOGLE_SERVICE_ACCOUNT_KEY", account), ("GOOGLE_SKIP_SIGNATURE", "true")];
    check(
        &scratch,
        &format!("{} ALTER SESSION CLEAR GCSAuth;", s3.session()),
        &variables,
        "gs://open/gs",
    );
}

#[test]
fn azure_takes_a_key_a_signature_or_the_usual_variables() {
    let azure = Azure::start();
    let (scratch, address) =
        (with_files(|name, bytes| azure.put(&format!("top/{name}"), bytes)), &azure.address);
    let config = format!(
        r#"[{{"accountName":"acme","blobEndpoint":"{address}","protocol":"http","isMultiAccountEndpoint":true}}]"#
    );
    for (kind, secret, account) in [
        ("accountKey", Azure::KEY, "acme".into()),
        ("sharedAccessSignature", &azure.signature, format!("acme@{address}")),
    ] {
        let session = format!(
            r#"ALTER SESSION SET AzureStorageEndpointConfig='{config}', AzureStorageCredentials='[{{"accountName":"acme","{kind}":"{secret}"}}]';"#
        );
        check(&scratch, &session, &[], &format!("azb://{account}/box/top"));
    }
    let endpoint = format!("http://{address}/acme");
    check(
        &scratch,
        "",
        &[("AZURE_STORAGE_ENDPOINT", &endpoint), ("AZURE_STORAGE_ACCOUNT_KEY", Azure::KEY)],
        "azb://acme/box/top",
    );
}

#[test]
fn hdfs_is_found_by_its_address_or_by_a_service_with_a_node_down() {
    let hdfs = Hdfs::shared();
    let scratch = with_files(|name, bytes| hdfs.put(&format!("/places/{name}"), bytes));
    check(&scratch, "", &[], &format!("webhdfs://{}/places", hdfs.address));
    let standby = answering(|_, _| {
        answer("403 Forbidden", r#"{"RemoteException":{"exception":"StandbyException"}}"#)
    });
    scratch.write("conf/core-site.xml", hadoop_settings(&[("fs.defaultFS", "hdfs://pair")]));
    scratch.write(
        "conf/hdfs-site.xml",
        hadoop_settings(&[
            ("dfs.ha.namenodes.pair", "a,b"),
            ("dfs.namenode.http-address.pair.a", &standby),
            ("dfs.namenode.http-address.pair.b", &hdfs.address),
        ]),
    );
    check(&scratch, "", &[("HADOOP_CONF_DIR", "conf")], "webhdfs:///places");
    assert_has(
        &scratch.error("ALTER SESSION SET HadoopConfDir='conf'; COPY t FROM 'webhdfs://other/x'"),
        "no configuration names",
    );
}

#[test]
fn the_web_gives_whole_files_and_only_the_wanted_columns() {
    let scratch = with_files(|_, _| {});
    let web = Web::start(&scratch.path(""), &format!("http://{}", answering(|_, _| String::new())));
    assert_eq!(scratch.rows(&format!("COPY t (n) FROM '{}/a.parquet' PARQUET", web.http)), "50000");
    assert!((1..scratch.read("a.parquet").len() as u64 / 100).contains(&web.bytes_sent()));

    let copy = format!("COPY t FROM '{0}/part_1', '{0}/part_2?token=hunter2'", web.https);
    let mut trusting = scratch.command(&["-Atq", "-c", &copy]);
    assert_eq!(Ran::fed(trusting.env("SSL_CERT_FILE", web.file("ca.pem")), b"").rows(), "200001");
    assert_has(&scratch.error(&copy), "certificate");
    let error = scratch.error(&format!(
        "COPY t FROM '{}/missing?token=hunter2'",
        web.http.replace("//", "//ann:hunter2@")
    ));
    assert_has(&error, "/missing: the server answers 404");
    assert!(!error.contains("hunter2"), "{error}");
}

#[test]
fn a_download_that_breaks_is_resumed_or_else_fails_the_load() {
    let scratch = Scratch::new();
    scratch.rows("CREATE TABLE t (n INT)");
    let start = |status: &str, more: &str| {
        format!("HTTP/1.1 {status}\r\nconnection: close\r\netag: \"1\"\r\n{more}\r\n\r\n")
    };
    let flaky = answering(move |number, head| match (number, head.contains("range: bytes=3-")) {
        (0 | 2, _) => answer("503 Busy", ""),
        (_, false) => {
            start("200 OK", "content-length: 9") + if head.starts_with("GET") { "1\n2" } else { "" }
        }
        (_, true) => {
            start("206 Partial", "content-length: 6\r\ncontent-range: bytes 3-8/9") + "2\n333\n"
        }
    });
    assert_eq!(
        scratch.rows(&format!("COPY t FROM 'http://{flaky}/x'; SELECT list(n) FROM t")),
        "3\n[1, 22, 333]"
    );

    let chunked = |end: &'static str| {
        answering(move |_, _| start("200 OK", "transfer-encoding: chunked") + "2\r\n4\n\r\n" + end)
    };
    assert_eq!(scratch.rows(&format!("COPY t FROM 'http://{}/x'", chunked("0\r\n\r\n"))), "1");
    assert_has(
        &scratch.error(&format!("COPY t FROM 'http://{}/x'", chunked(""))),
        "cannot read http://",
    );
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "4");
}
