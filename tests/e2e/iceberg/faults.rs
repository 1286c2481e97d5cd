//! Publishing meets lost replies, frozen publishers, other engines, outages, and a database that goes back in time.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};

use penstock_test_support::servers::{IcebergRest, S3};

use super::gateway::{Request, gateway};
use super::lake::{Home, Lake};
use crate::common::scratch::{Ran, assert_has};
use crate::common::target::{Target, on_both_targets};

/// A lake with the empty table `NS.t`, whose catalog is from now on behind a gateway.
fn behind(
    target: Target,
    handle: impl Fn(&Request) -> Option<(String, String)> + Send + Sync + 'static,
) -> Lake {
    let lake = Lake::new(Home::Rest(target));
    let uri = gateway(&IcebergRest::shared().address, handle);
    lake.sql(&format!(
        "CREATE TABLE lake.NS.t (id INT); CREATE OR REPLACE CATALOG lake TYPE iceberg (uri='{uri}')"
    ));
    lake
}

/// Like [`behind`]. The first commit says so, and then waits to be let through.
fn holding_first_commit() -> (Lake, mpsc::Receiver<()>, mpsc::Sender<()>) {
    let ((arrive, arrived), (release, released)) = (mpsc::channel(), mpsc::channel());
    let released = Mutex::new(Some(released));
    let lake = behind(Target::Postgres, move |request| {
        let released = released.lock().unwrap().take_if(|_| request.adds_snapshot());
        if let Some(released) = released {
            arrive.send(()).unwrap();
            released.recv().unwrap();
        }
        Some(request.forward())
    });
    (lake, arrived, release)
}

fn refusal(status: &str) -> Option<(String, String)> {
    Some((status.into(), r#"{"error":{"message":"not now"}}"#.into()))
}

on_both_targets!(a_commit_whose_reply_is_lost_is_not_made_again);
fn a_commit_whose_reply_is_lost_is_not_made_again(target: Target) {
    let lost = Arc::new(AtomicU32::new(0));
    let lake = behind(target, {
        let lost = lost.clone();
        move |request| {
            let answer = request.forward();
            (!request.adds_snapshot()
                || !answer.0.starts_with("200")
                || lost.fetch_add(1, SeqCst) == u32::MAX)
                .then_some(answer)
        }
    });
    lake.copy(0..10);
    lake.copy(10..20);
    assert_eq!((lost.load(SeqCst), lake.python("count('NS.t')")), (2, "20|20".into()));
}

#[test]
fn a_frozen_publisher_adds_nothing_once_another_has_done_its_work_and_the_snapshot_has_expired() {
    let (lake, arrived, release) = holding_first_commit();
    let frozen = lake.start(&lake.copy_of(0..10));
    arrived.recv().unwrap();
    lake.copy(10..20);
    lake.python(
        "t = table('NS.t'); t.overwrite(t.scan().to_arrow())
         t.maintenance.expire_snapshots().by_ids([s.snapshot_id for s in t.snapshots() if s != t.current_snapshot()]).commit()",
    );
    release.send(()).unwrap();
    assert_eq!(Ran::of(frozen).err, "");
    lake.copy(20..30);
    assert_eq!(lake.python("count('NS.t')"), "30|30");
}

#[test]
fn a_commit_of_another_engine_in_between_is_kept_and_so_is_its_new_column() {
    let (lake, arrived, release) = holding_first_commit();
    lake.write("new.json", "{\"id\":1,\"ours\":\"a\"}");
    let ours = lake
        .start(&lake.named("COPY lake.NS.t FROM 'new.json' PARSER FJSONPARSER() ON NEW FIELD ADD"));
    arrived.recv().unwrap();
    lake.python(
        "from pyiceberg.types import StringType
         table('NS.t').update_schema().add_column('theirs', StringType()).commit()
         append('NS.t', [{'id': 2, 'theirs': 'b'}])",
    );
    release.send(()).unwrap();
    Ran::of(ours).rows();
    assert_eq!(
        lake.python("show('NS.t'); print(*table('NS.t').schema().column_names)"),
        "1|None|a\n2|b|None\nid theirs ours"
    );
}

on_both_targets!(rows_that_could_not_be_published_wait_for_any_later_load);
fn rows_that_could_not_be_published_wait_for_any_later_load(target: Target) {
    let is_down = Arc::new(AtomicBool::new(true));
    let lake = behind(target, {
        let is_down = is_down.clone();
        move |request| {
            if request.adds_snapshot() && is_down.load(SeqCst) {
                refusal("403 Forbidden")
            } else {
                Some(request.forward())
            }
        }
    });
    assert_has(&lake.warned(&lake.copy_of(0..10)).1, "has committed, but table");
    lake.write("a.csv", "id\n10\n11\n");
    assert_has(&lake.refused(&lake.named("load a.csv --into lake.NS.t")), "403 Forbidden: not now");
    assert_has(&lake.failure("DROP CATALOG lake"), "has changes that are not published");
    is_down.store(false, SeqCst);
    assert_has(&lake.penstock_line("load a.csv --into lake.NS.t"), "already loaded");
    assert_eq!(lake.python("count('NS.t')"), "12|12");

    is_down.store(true, SeqCst);
    lake.warned(&lake.copy_of(20..25));
    is_down.store(false, SeqCst);
    lake.python("catalog.rename_table('NS.t', 'NS.away')");
    assert_has(
        &lake.failure("ALTER TABLE lake.NS.t PUBLISH"),
        "dropped, renamed or replaced while 5 rows waited",
    );
    lake.python("catalog.rename_table('NS.away', 'NS.t')");
    lake.sql("ALTER TABLE lake.NS.t PUBLISH");
    lake.copy(25..26);
    assert_eq!(lake.python("count('NS.t')"), "18|18");
}

#[test]
fn the_table_stops_a_database_that_has_gone_back_from_loading_again() {
    for home in
        [Home::Folder(Target::DuckDb), Home::Seaweed(Target::DuckDb), Home::Rest(Target::DuckDb)]
    {
        let lake = Lake::new(home);
        let load = lake.named("load in --into lake.NS.t");
        let add = |id: u32| lake.write(&format!("in/{id}.csv"), format!("id,n\n{id},1\n"));
        let restore = || lake.sh("rm -f penstock.duckdb*; cp backup/* .");
        add(1);
        lake.penstock_line(&load);
        lake.sh("mkdir backup; cp penstock.duckdb* backup");
        for id in [2, 3] {
            add(id);
            lake.penstock_line(&load);
        }

        restore();
        assert_has(&lake.refused(&load), "has loads that this database does not know");
        assert_eq!(lake.python("count('NS.t')"), "3|3");
        lake.sql("ALTER TABLE lake.NS.t REWIND");
        assert_has(&lake.penstock_line(&load), "2 loaded");
        assert_eq!(lake.python("count('NS.t')"), "3|3");

        restore();
        assert_has(
            &lake.warned(&lake.named("ALTER TABLE lake.NS.t ACKNOWLEDGE")).1,
            "still older than its rows",
        );
        lake.copy(4..5);
        assert_eq!(lake.python("count('NS.t')"), "4|4");

        // A database that is lost altogether has gone back furthest.
        let definition = lake.rows("SELECT definition FROM penstock_catalog.external_catalogs");
        let definition = definition.split(", AWSAuth").next().unwrap().trim_end_matches(')');
        let define = |more: &str| {
            lake.rows(&format!(
                "CREATE OR REPLACE CATALOG lake TYPE {definition}, AWSAuth='{}'{more})",
                S3::KEY
            ))
        };
        lake.sh("rm penstock.duckdb*");
        define("");
        assert_has(&lake.refused(&load), "has loads that this database does not know");
        if !matches!(home, Home::Folder(_)) {
            define(", loader='second'");
            lake.copy(5..6);
            assert_eq!(lake.python("count('NS.t')"), "5|5");
        }
    }
}

#[test]
fn a_table_that_has_lost_published_rows_or_has_rows_of_others_is_not_passed_over() {
    let lake = Lake::new(Home::Rest(Target::DuckDb));
    lake.sql("CREATE TABLE lake.NS.t (id INT)");
    lake.copy(0..1);
    let old = lake.python("print(table('NS.t').metadata_location)");
    lake.sh("mkdir backup; cp penstock.duckdb* backup");
    lake.copy(1..2);
    lake.python(&format!("catalog.drop_table('NS.t'); catalog.register_table('NS.t', '{old}')"));
    assert_has(&lake.failure(&lake.copy_of(2..3)), "lacks loads that this database has published");
    lake.sql("ALTER TABLE lake.NS.t ACKNOWLEDGE");
    lake.copy(2..3);

    lake.python("append('NS.t', [{'id': 9}])");
    lake.sh("rm penstock.duckdb*; cp backup/* .");
    assert_has(
        &lake.failure("ALTER TABLE lake.NS.t REWIND"),
        "another program has changed its rows",
    );
    assert_eq!(lake.python("show('NS.t')"), "0\n2\n9");
}

/// The tokens and the credentials for S3 are the gateway's, in the forms of Iceberg's OpenAPI.
#[test]
fn a_catalog_is_reached_with_a_token_or_by_oauth_and_gives_the_key_of_its_store() {
    let (s3, issued) = (S3::with_catalog(), AtomicU32::new(0));
    let uri = gateway(&s3.catalog_address, move |request| {
        if request.head.starts_with("post /v1/oauth/tokens") {
            if request.body
                != "grant_type=client_credentials&client_id=me&client_secret=s%26cret&scope=catalog"
            {
                return Some(("401 Unauthorized".into(), r#"{"error":"invalid_client"}"#.into()));
            }
            return Some((
                "200 OK".into(),
                format!(
                    r#"{{"access_token":"issued-{}","expires_in":3600}}"#,
                    issued.fetch_add(1, SeqCst)
                ),
            ));
        }
        // Every other token has expired by the time of a commit.
        let has_expired = request.adds_snapshot() && issued.load(SeqCst) % 2 == 1;
        if !request.head.contains("bearer fixed-token")
            && (has_expired || !request.head.contains("bearer issued-"))
        {
            return refusal("401 Unauthorized");
        }
        let ((status, body), (id, secret)) = (request.forward(), S3::KEY.split_once(':').unwrap());
        let config = format!(
            r#""config":{{"s3.endpoint":"http://{}","s3.access-key-id":"{id}","s3.secret-access-key":"{secret}"}}"#,
            s3.address
        );
        Some((status, body.replace(r#""config":{}"#, &config)))
    });
    let lake = Lake::new(Home::Seaweed(Target::DuckDb));
    let define =
        |login: &str| format!("CREATE OR REPLACE CATALOG lake TYPE iceberg (uri='{uri}', {login})");
    for (login, cause) in [
        ("token='wrong-token'", "check the catalog's token"),
        ("credential='me:wrong-token'", "invalid_client"),
    ] {
        let error = lake.failure(&define(login));
        assert_has(&error, cause);
        assert!(!error.contains("wrong-token"), "{error}");
    }
    assert_has(&lake.warned(&define("token='fixed-token'")).1, "a secret is now stored");
    lake.sql("CREATE TABLE lake.NS.t (id INT)");
    lake.copy(0..2);
    lake.warned(&define("credential='me:s&cret'"));
    lake.copy(2..4);
    assert_eq!(lake.python("count('NS.t')"), "4|4");
    let stored = "SELECT definition LIKE '%cret''%', (SELECT count(*) FROM penstock_catalog.definition_secrets) FROM penstock_catalog.external_catalogs";
    assert_eq!(lake.rows(stored), "f|1");
}
