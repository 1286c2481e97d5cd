//! `CREATE PIPELINE`, `apply` and `export`.

use super::IDS;
use crate::common::scratch::{Scratch, assert_has};
use crate::common::target::{Target, on_both_targets};

const ORDERS: &str = "CREATE PIPELINE orders EVERY INTERVAL '2 seconds' AS\n  COPY t FROM 'in/*.csv' PARSER FCSVPARSER();\n";

fn project(target: Target) -> Scratch {
    let scratch = target.scratch();
    scratch.sh("mkdir -p in other sql/tables");
    scratch.write("sql/orders.sql", ORDERS);
    scratch.write("sql/tables/t.sql", "CREATE TABLE t (id INT, env VARCHAR(9));");
    scratch.write("in/1.csv", "id,env\n1,live\n2,test\n");
    scratch
}

on_both_targets!(apply_is_one_transaction_does_nothing_twice_and_reads_what_export_writes);
fn apply_is_one_transaction_does_nothing_twice_and_reads_what_export_writes(target: Target) {
    let scratch = project(target);
    // Where there are roles, the table of rejects is made by the pipeline's author.
    let rejects = if target == Target::Postgres { "\ncreated table public.t_rejected" } else { "" };
    assert_eq!(
        scratch.line("apply sql --dry-run").rows(),
        format!("would create pipeline orders\nwould create table public.t{rejects}")
            .replace("created", "would create")
    );
    scratch.write("sql/wrong.sql", "\nCREATE PIPELINE wrong AS COPY t FROM 'x' PARSER NoSuch();");
    assert_has(&scratch.refused("apply sql"), "sql/wrong.sql:2: ERROR:");
    scratch.error("SELECT 1 FROM t");
    scratch.sh("rm sql/wrong.sql");
    assert_eq!(
        scratch.line("apply sql").rows(),
        format!("created pipeline orders\ncreated table public.t{rejects}")
    );
    scratch.catch_up();

    // As a checkout on Windows has it.
    scratch.write("sql/orders.sql", format!("\u{FEFF}{}", ORDERS.replace('\n', "\r\n")));
    assert_eq!(scratch.line("apply sql").rows(), "nothing to change");
    scratch.write("sql/orders.sql", ORDERS.replace("();", "() WHERE env <> 'test';"));
    assert_has(
        &scratch.line("apply sql").rows(),
        "changed pipeline orders\n  - COPY t FROM 'in/*.csv' PARSER FCSVPARSER();\n  + COPY",
    );
    scratch.write("in/2.csv", "id,env\n3,live\n4,test\n");
    scratch.catch_up();
    assert_eq!(scratch.rows(IDS), "[1, 2, 3]");

    scratch.rows("ALTER PIPELINE orders PAUSE");
    let (exported, other) = (scratch.line("export").rows(), project(target));
    other.write("sql/orders.sql", &exported);
    other.line("apply sql").rows();
    assert_eq!(other.line("export").rows(), exported);
    other.until_status("state is_healthy", "paused|false");
    for (sql, error) in [
        ("DELETE FROM t", "DELETE cannot be applied"),
        ("CREATE OR REPLACE TABLE t (id INT)", "would lose the rows"),
        (ORDERS, "defined twice"),
    ] {
        other.write("sql/z.sql", sql);
        assert_has(&other.refused("apply sql"), error);
    }
}

on_both_targets!(another_source_or_target_must_say_where_to_start);
fn another_source_or_target_must_say_where_to_start(target: Target) {
    let scratch = project(target);
    scratch.line("apply sql").rows();
    scratch.catch_up();
    scratch.write("other/1.csv", "id\n7\n");
    let moved = "CREATE OR REPLACE PIPELINE orders @ AS COPY t FROM 'other/' PARSER FCSVPARSER()";
    assert_has(&scratch.error(&moved.replace('@', "")), "say where it starts with START AT");
    scratch.rows(&moved.replace('@', "START AT LATEST"));
    scratch.catch_up();
    scratch.write("other/2.csv", "id\n8\n");
    scratch.catch_up();
    assert_eq!(scratch.rows(IDS), "[1, 2, 8]");
    scratch.rows("ALTER PIPELINE orders RESET TO EARLIEST");
    scratch.catch_up();
    scratch.catch_up();
    assert_eq!(scratch.rows(IDS), "[1, 2, 7, 8, 8]");
    scratch.rows("DROP PIPELINE orders; DROP PIPELINE IF EXISTS orders");
    assert!(scratch.objects("status --json").is_empty());
}

on_both_targets!(what_a_pipeline_cannot_do_is_refused_by_name);
fn what_a_pipeline_cannot_do_is_refused_by_name(target: Target) {
    let scratch = project(target);
    scratch.line("apply sql").rows();
    for (sql, error) in [
        ("CREATE PIPELINE orders AS COPY t FROM 'x'", "exists already"),
        ("CREATE PIPELINE twin AS COPY t FROM 'in/*.csv'", "pipeline orders loads the same source"),
        ("CREATE PIPELINE p AS COPY t FROM STDIN", "cannot follow STDIN"),
        ("CREATE PIPELINE p AS COPY t FROM 'x' ABORT ON ERROR", "ABORT ON ERROR does not apply"),
        ("CREATE PIPELINE p EVERY '5' AS COPY t FROM 'x'", "it has no unit"),
        ("CREATE PIPELINE p AS COPY t FROM 'x' WHERE nosuch", "nosuch"),
        ("CREATE PIPELINE p AS COPY t SOURCE KafkaSource(stream='a|0|5')", "START AT says"),
        (
            "CREATE PIPELINE p AS COPY t SOURCE KafkaSource(stream='a', stop_on_eof=true)",
            "stop_on_eof does not apply",
        ),
        (
            "CREATE PIPELINE p AS COPY t SOURCE ODBCSource() PARSER ODBCLoader(connect='c', query='q')",
            "needs incremental",
        ),
        ("ALTER PIPELINE order PAUSE", "did you mean orders"),
    ] {
        assert_has(&scratch.error(sql), error);
    }
    if target == Target::Postgres {
        assert_has(
            &scratch
                .error("CREATE UNLOGGED TABLE u (id INT); CREATE PIPELINE p AS COPY u FROM 'x'"),
            "u is unlogged",
        );
        scratch.rows("ALTER TABLE t SET UNLOGGED");
        assert_has(&scratch.refused("run --once"), "t is unlogged");
    }
}

on_both_targets!(a_secret_stays_out_of_the_definition_and_is_the_same_each_time);
fn a_secret_stays_out_of_the_definition_and_is_the_same_each_time(target: Target) {
    let scratch = project(target);
    scratch.write("sql/orders.sql", "CREATE PIPELINE p AS COPY t SOURCE ODBCSource() PARSER ODBCLoader(connect='DSN=x;PWD=hunter2', query='q', incremental='id')");
    scratch.line("apply sql").rows();
    assert_eq!(scratch.line("apply sql").rows(), "nothing to change");
    let exported = scratch.line("export").rows();
    assert!(exported.contains("connect=SECRET('") && !exported.contains("hunter2"), "{exported}");
    assert_eq!(
        scratch.rows("DROP PIPELINE p; SELECT count(*) FROM penstock_catalog.definition_secrets"),
        "0"
    );
}
