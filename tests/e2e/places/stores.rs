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
fn a_download_that_cannot_be_resumed_fails_the_load() {
    let scratch = Scratch::new();
    scratch.rows("CREATE TABLE t (n INT)");
    let start = |status: &str, more: &str| {
        format!("HTTP/1.1 {status}\r\nconnection: close\r\netag: \"1\"\r\n{more}\r\n\r\n")
    };
    let chunked = |end: &'static str| {
        answering(move |_, _| start("200 OK", "transfer-encoding: chunked") + "2\r\n4\n\r\n" + end)
    };
    assert_eq!(scratch.rows(&format!("COPY t FROM 'http://{}/x'", chunked("0\r\n\r\n"))), "1");
    assert_has(
        &scratch.error(&format!("COPY t FROM 'http://{}/x'", chunked(""))),
        "cannot read http://",
    );
    assert_eq!(scratch.rows("SELECT count(*) FROM t"), "1");
}

#[test]
fn a_signed_url_needs_no_head_and_a_download_goes_on_while_it_makes_progress() {
    let scratch = Scratch::new();
    scratch.rows("CREATE TABLE t (n INT)");
    let text = numbered(9, |n| n.to_string());
    let breaking = answering(move |number, head| {
        let range = head.split_once("range: bytes=").and_then(|(_, rest)| rest.split_once('-'));
        let (from, all) = (range.map_or(0, |(from, _)| from.parse().unwrap()), text.len());
        match number {
            _ if head.starts_with("HEAD") => answer("403 Forbidden", ""),
            0 => answer("429 Slow Down\r\nretry-after: 1", ""),
            3 => answer("503 Busy", ""),
            _ => format!(
                "HTTP/1.1 {}\r\nconnection: close\r\netag: \"1\"\r\ncontent-length: {}\r\ncontent-range: bytes {from}-{}/{all}\r\n\r\n{}",
                if range.is_some() { "206 Partial" } else { "200 OK" },
                all - from,
                all - 1,
                &text[from..from + 2]
            ),
        }
    });
    assert_eq!(
        scratch
            .rows(&format!("COPY t FROM 'http://{breaking}/x?signature=s'; SELECT sum(n) FROM t")),
        "9\n36"
    );

    let s3 = S3::shared();
    scratch.rows("COPY (SELECT 5 AS n) TO 'a.parquet'");
    s3.put("open/signed/a.parquet", &scratch.read("a.parquet"));
    assert_eq!(
        scratch.rows(&format!(
            "COPY t FROM 'http://{}/open/signed/a.parquet?x=1' PARQUET",
            s3.address
        )),
        "1"
    );
}

#[test]
fn s3_takes_a_profile_and_lists_only_by_the_patterns_prefix() {
    let (s3, scratch) = (S3::shared(), Scratch::new());
    s3.put("lake/profile/2026-1.csv", b"n\n1\n");
    let (id, secret) = S3::KEY.split_once(':').unwrap();
    scratch.write(
        ".aws/credentials",
        format!("[work]\naws_access_key_id = {id}\naws_secret_access_key = {secret}\n"),
    );
    let load = |address: &str, pattern: &str| {
        let mut command = scratch.penstock("load");
        command
            .args([pattern, "--into", "t"])
            .env("HOME", scratch.path(""))
            .env("AWS_PROFILE", "work");
        let endpoint = format!("http://{address}");
        Ran::fed(
            command.env("AWS_ENDPOINT_URL", &endpoint).env("AWS_METADATA_ENDPOINT", &endpoint),
            b"",
        )
    };
    assert_has(&load(&s3.address, "s3://lake/profile/2026-*.csv").rows(), "1 loaded");

    let listing = answering(|_, head| match head.contains("prefix=2026-") {
        true => answer(
            "200 OK",
            "<ListBucketResult><Contents><Key>2026-//x</Key><Size>1</Size>\
                 <LastModified>2026-01-01T00:00:00Z</LastModified></Contents></ListBucketResult>",
        ),
        false => answer("403 Forbidden", ""),
    });
    assert_has(&load(&listing, "s3://lake/2026-*.csv").err, "no file matches");
}
