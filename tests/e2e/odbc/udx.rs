//! `ODBCSource` and `ODBCLoader` in Vertica, on a real PostgreSQL.

use penstock_test_support::databases::{Engine, PASSWORD, RemoteDatabase};

use crate::common::scratch::Scratch;
use crate::common::udx::{NULL, Words, words};

const COLUMNS: &str =
    "column=id:int column=name:varchar:9 column=amount:numeric:20:0 column=day:date";

pub fn load(connect: &str, query: &str) -> Words {
    words("call=ODBCSource call=ODBCLoader").set("connect", connect).set("query", query)
}

#[test]
fn a_copy_and_a_query_read_what_the_optimiser_and_the_session_ask_for() {
    let remote = RemoteDatabase::start(Engine::PostgreSql);
    remote.run(
        "CREATE TABLE r (id BIGINT, name TEXT, amount NUMERIC(20,0), day DATE);
         INSERT INTO r VALUES (1, 'Ada', 99999999999999999999, '2000-01-02'), (2, 'Bé', -1, NULL),
                              (3, 'Al''s', NULL, '1999-12-31')",
    );
    let scratch = Scratch::with_remote(&remote).with_plugin_folder();
    let all = scratch.rows(&format!(
        "CREATE TABLE t (id INT, name VARCHAR(9), amount NUMERIC(20,0), day DATE);
         COPY t WITH SOURCE ODBCSource() PARSER ODBCLoader(connect=:'c', query='SELECT * FROM r');
         SELECT id, name, coalesce(amount::VARCHAR, '{NULL}'), coalesce((day - DATE '2000-01-01')::VARCHAR, '{NULL}') FROM t"
    ));
    let all = all.strip_prefix("3\n").unwrap();
    let [first, second, third] = all.lines().collect::<Vec<_>>()[..] else { panic!("{all}") };
    let of = |query: &str| load(&remote.connect(), query).and(COLUMNS);
    let table = || of("SELECT * FROM r ORDER BY id;");
    let query = |predicate: &str| table().set("__pred_0__", predicate);
    let ids =
        || query("(id > 1)").set("__query_col_idx__", "3,0").set("__query_col_name__", "day,id");
    let pruned = format!("2|{NULL}|{NULL}|{NULL}\n3|{NULL}|{NULL}|-1");
    let too_large = "SELECT 1, 'a', 1e20, NULL::DATE";
    scratch.check_each_size(&[(
        table().and("set=__query_col_idx__= set=__query_col_name__= set=rowset=2"),
        all,
    )]);
    // The driver does not apply the predicates again, so the rows show what was pushed.
    scratch.check(&[
        (table().and("sources=2"), format!("{all}\n{all}")),
        (ids(), pruned.clone()),
        (ids().set("src_cfilter", "f"), format!("{second}\n{third}")),
        (ids().and("session=src_cfilter=f session=src_rfilter=f"), all.into()),
        (ids().set("src_rfilter", "f").and("session=src_rfilter=t"), pruned),
        (
            query("(name ~~ 'A%'::varchar(2))").set("__pred_1__", "(id = ANY (ARRAY[1, 2]))"),
            first.into(),
        ),
        (query("(name = 'Al''s')"), third.into()),
        (query("(name = 'Al''s')").and("locale=en_US@colstrength=primary"), all.into()),
        (query("(day < '2000-01-01'::date)").set("__pred_1__", "(abs(id) = 7)"), third.into()),
        (query(&format!("{:<2048}", "id = 1")), all.into()),
        (table().word("session=override_query=SELECT * FROM r WHERE id = 2"), second.into()),
        (query("(id > 1)").and("set=library=probe set=rewriter=Echo"), all.into()),
        (query("(id = 2)").and("set=split_column=id set=thread_count=2"), second.into()),
        (of(too_large), "reject: column \"amount\": …out of range…".into()),
        (
            of(too_large).set("__query_col_idx__", "0,2"),
            "error: …column \"amount\": …out of range…".into(),
        ),
        (of("DELETE FROM r RETURNING *"), "error: …may change the remote database…".into()),
        (
            of(too_large).set("__query_col_idx__", "0,2").set("allow", "null"),
            format!("1|{NULL}|{NULL}|{NULL}\nlog: 1 value stored as NULL…"),
        ),
        (
            load(&remote.connect(), "SELECT 1, '1 day'::TEXT UNION ALL SELECT 2, '1 year'")
                .and("column=i:int column=m:months"),
            "2|12\nreject: column \"m\": an interval of years and months…".into(),
        ),
        (of("SELECT 1"), "error: …1 column…4…".into()),
        (
            table().set("__query_col_idx__", "4"),
            "error: __query_col_idx__ names no columns: 4".into(),
        ),
        (
            table().set("incremental", "id"),
            "error: ODBCLoader has no parameter incremental…".into(),
        ),
        (
            table().and("session=src_rfilter=maybe"),
            "error: the session parameter src_rfilter must be true or false".into(),
        ),
        (
            words("call=ODBCSource set=query=x"),
            "error: ODBCSource has no parameter query; ODBCLoader takes them all".into(),
        ),
        (
            of("SELECT 1, pg_sleep(3600)::TEXT, 1, NULL::DATE").and("cancel=1000"),
            "error: the server cancelled the load".into(),
        ),
    ]);
    let wrong = remote.connect().replace("UID=me", &format!("UID={PASSWORD}"));
    let refused = scratch.drive(&[load(&wrong, "SELECT 1").and("column=id:int")]).concat();
    assert!(
        refused.contains("failed for user \"***\"") && !refused.contains(PASSWORD),
        "{refused}"
    );
}
