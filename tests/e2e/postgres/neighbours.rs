//! What runs beside a PostgreSQL server: a publication of all its tables, and a pooler.

use penstock_test_support::Postgres;

use crate::common::scratch::{Scratch, assert_has};

#[test]
fn a_publication_of_all_tables_does_not_stop_a_pipeline() {
    let server = Postgres::shared();
    let (scratch, name) = Scratch::on(server);
    server.run("me", &name, "CREATE PUBLICATION everything FOR ALL TABLES");
    scratch.write("in/a.csv", "n,s\n1,a\n2,b\n3,c,d\n");
    let _following = crate::common::daemon::Daemon::start(
        scratch.penstock("load").args(["in", "--into", "t", "--follow"]),
    );
    scratch.until(
        "SELECT count(*) FROM information_schema.tables WHERE table_name = 't_rejected'",
        "1",
    );
    scratch.write("in/b.csv", "n,s\n4,e\n");
    scratch.until("SELECT sum(n) FROM t", "7");
    let unidentified = "SELECT count(*) FROM pg_class c WHERE relkind = 'r' AND relowner = current_user::regrole AND relname <> 't' \
                        AND relreplident = 'd' AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)";
    assert_eq!(scratch.rows(unidentified), "0");
}

#[test]
fn a_pooler_must_keep_sessions() {
    let server = Postgres::shared();
    let (scratch, name) = Scratch::on(server);
    let through = |mode: &str| {
        let pooler = server.pooler(&name, mode);
        let url = pooler.url(&name, &name) + "?target_session_attrs=primary";
        scratch.run(&["-Atq", "-d", &url, "-c", "SELECT true::INT"], "")
    };
    assert_has(&through("transaction").err, "a pooler in transaction mode");
    assert_eq!(through("session").rows(), "1");
}
