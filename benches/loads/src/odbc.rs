//! Loads and federated queries from PostgreSQL, beside Python packages that use the same driver.

use std::process::Command;

use penstock_test_support::databases::{Engine, RemoteDatabase};
use penstock_test_support::root;

use crate::shell::Shell;
use crate::{growth, medians, seconds, speed};

const ROWS: u64 = 5_000_000;
const COLUMNS: [&str; 6] = [
    "id INT",
    "at_ TIMESTAMP",
    "name VARCHAR",
    "url VARCHAR",
    "price NUMERIC(12,2)",
    "score FLOAT",
];
const CHECK: &str = "SELECT concat_ws(' ', count(*), sum(id), max(at_), sum(length(name) + length(url)), sum(price)) FROM";

pub fn run(table: &mut Vec<String>) {
    eprintln!("reading PostgreSQL");
    let remote = RemoteDatabase::start(Engine::PostgreSql);
    let expected = remote.run(&format!(
        "CREATE UNLOGGED TABLE r AS SELECT id::int8, timestamp '2024-03-01' + id * interval '1 s' AS at_,
             ('user' || id % 9973)::varchar(20) AS name, ('/shop/items/' || md5(id::text))::varchar(60) AS url,
             (id % 100000 / 100.0)::numeric(12,2) AS price, id / 8.0::float8 AS score
         FROM generate_series(1, {ROWS}) id; VACUUM ANALYZE r; {CHECK} r"
    ));
    let (connect, columns) = (remote.connect(), COLUMNS.join(", "));
    let source = |rows: u64| {
        format!(
            "SOURCE ODBCSource() PARSER ODBCLoader(connect='{connect}', query='SELECT * FROM r WHERE id <= {rows}')"
        )
    };
    let ours = || {
        let mut shell = Shell::start(":memory:", "auto");
        shell.ask(&format!("CREATE TABLE t ({columns}); SELECT 1"));
        let time = seconds(|| drop(shell.ask(&format!("COPY t {}", source(ROWS)))));
        assert_eq!(shell.ask(&format!("{CHECK} t")), expected);
        time
    };
    let peer = |name: &str, settings: &str| {
        let output = Command::new(root().join(".deps/peers/bin/python"))
            .arg(root().join("benches/loads/odbc_peers.py"))
            .args([
                name,
                &format!("{connect};{settings}"),
                &format!("SELECT * FROM r WHERE id <= {ROWS}"),
                &format!("{CHECK} t"),
            ])
            .output()
            .unwrap();
        let text = String::from_utf8_lossy(&output.stdout);
        let (time, answer) =
            text.trim_end().split_once('\n').unwrap_or_else(|| panic!("{output:?}"));
        assert_eq!(answer, expected);
        time.parse::<f64>().unwrap()
    };
    let streams = "UseDeclareFetch=1;Fetch=20000";
    let [own, whole, streamed] =
        medians([&ours, &|| peer("arrow", ""), &|| peer("arrow", streams)]);
    let work = "PostgreSQL → table in memory";
    table.push(speed(work, "arrow-odbc", own, whole.min(streamed), "≥ 1.0×"));
    table.push(speed(work, "pyodbc", own, peer("pyodbc", streams), "≥ 5×"));

    let federated = |pushes: bool| {
        let mut shell = Shell::start(":memory:", "auto");
        shell.ask(&format!(
            "CREATE EXTERNAL TABLE e ({columns}) AS COPY {};
             ALTER SESSION SET UDPARAMETER src_rfilter = {pushes}, src_cfilter = {pushes}; SELECT 1",
            source(ROWS)
        ));
        let query = "SELECT count(name) FROM e WHERE price < 10";
        seconds(|| assert_eq!(shell.ask(query), (ROWS / 100).to_string()))
    };
    let [on, off] = medians([&|| federated(true), &|| federated(false)]);
    table.push(speed("a federated query that selects 1%", "pushdown off", on, off, "≥ 10×"));

    let peak = |rows: u64| {
        let fillers = COLUMNS.map(|column| column.replacen(' ', " FILLER ", 1)).join(", ");
        let mut shell = Shell::start(":memory:", "auto");
        let sql = format!(
            "CREATE TABLE t (seen BOOLEAN); COPY t ({fillers}, seen AS true) {}",
            source(rows)
        );
        assert_eq!(shell.ask(&sql), rows.to_string());
        shell.peak_mib()
    };
    table.push(growth("PostgreSQL", [peak(ROWS), peak(ROWS / 10)]));
}
