//! Making and loading tables: types, partitions, statistics, expressions, growth, and what is refused.

use penstock_test_support::real_data;
use penstock_test_support::servers::{Azure, S3};

use super::lake::{Home, Lake, NO_CLOUD, in_each_home};
use crate::common::scratch::{Scratch, assert_has, numbered};
use crate::common::target::{Target, on_both_targets};

in_each_home!(a_file_is_loaded_once_into_a_new_table_that_grows);
fn a_file_is_loaded_once_into_a_new_table_that_grows(home: Home) {
    let lake = Lake::new(home);
    lake.write("in/1.json", "{\"id\":1,\"at\":\"2026-03-01 10:00:00\"}\n{\"id\":2,\"at\":\"2026-03-02 11:00:00\"}\n{oops\n");
    let said =
        lake.penstock_line("load in --into lake.NS.t --partition-by 'day(at)' --format json");
    assert_has(&said, "2 loaded into new table lake.NS.t, 1 rejected into lake_NS_t_rejected");
    assert_has(&lake.penstock_line("load in --into lake.NS.t --format json"), "already loaded");

    lake.write("in/2.json", "{\"id\":3,\"user\":{\"name\":\"Zoë\"},\"tags\":[1,2]}\n");
    assert_has(&lake.penstock_line("load in --into lake.NS.t --format json"), "has new columns");
    assert_eq!(
        lake.python("show('NS.t'); t = table('NS.t'); print(t.format_version, t.spec().fields[0].transform, len(t.snapshots()), *[f.name for f in t.schema().fields])"),
        "1|2026-03-01 10:00:00|None|None\n2|2026-03-02 11:00:00|None|None\n3|None|Zoë|[1,2]\n2 day 2 id at user.name tags"
    );
    assert_has(&lake.penstock_line("rejects lake.NS.t"), "1.json:3");

    lake.penstock_line("load in/2.json --into lake.NS.t --replace");
    assert_eq!(lake.python("count('NS.t')"), "1|1");
    lake.sql("DROP TABLE lake.NS.t; DROP TABLE IF EXISTS lake.NS.t");
    assert_has(
        &lake.penstock_line("load in --into lake.NS.t --format json"),
        "3 loaded into new table",
    );
    assert_eq!(lake.python("count('NS.t')"), "3|3");
    assert_eq!(lake.rows("SELECT count(*) FROM penstock_catalog.iceberg_changes"), "0");
}

in_each_home!(nothing_shows_of_a_transaction_that_does_not_commit);
fn nothing_shows_of_a_transaction_that_does_not_commit(home: Home) {
    let lake = Lake::new(home);
    lake.sql(&format!("BEGIN; CREATE TABLE lake.NS.t (id INT); {}; ROLLBACK", lake.copy_of(0..5)));
    assert_has(&lake.failure(&lake.copy_of(0..5)), "table lake.NS.t does not exist");
    lake.sql(&format!(
        "BEGIN; CREATE TABLE lake.NS.t (id INT); {}; {}; COMMIT",
        lake.copy_of(0..2),
        lake.copy_of(2..3)
    ));

    lake.write("new.json", "{\"id\":7,\"more\":true}");
    let grow = "COPY lake.NS.t FROM 'new.json' PARSER FJSONPARSER() ON NEW FIELD ADD";
    lake.warned(&lake.named(&format!("BEGIN; {grow}; ROLLBACK")));
    assert_eq!(lake.python("show('NS.t'); print(len(table('NS.t').snapshots()))"), "0\n1\n2\n1");
    lake.warned(&lake.named(grow));
    assert_eq!(lake.python("show('NS.t', 'id > 1')"), "2|None\n7|True");
    if let Home::Folder(_) = home {
        assert_eq!(lake.files("t/data").len(), 3);
    }
}

pub const TYPES: &str = "id INT NOT NULL, small INT4, flag BOOLEAN, single FLOAT4, wide FLOAT, price NUMERIC(9,2), big NUMERIC(30,4), \
    day DATE, clock TIME, at TIMESTAMP, moment TIMESTAMPTZ, name VARCHAR(5), bytes VARBINARY, fixed BINARY(2), key UUID, doc JSON, span INTERVAL, \
    list ARRAY[INT], pair ROW(a INT, b VARCHAR), map MAP(VARCHAR, INT)";

pub const RECORD: &str = r#"{"id":1,"small":-7,"flag":true,"single":1.5,"wide":-0.25,"price":-12.34,"big":12345678901234567890.1234,"day":"1969-12-31",
"clock":"23:59:59.999999","at":"1900-01-01 00:00:00.5","moment":"2026-01-01 12:00:00+02","name":"Zoë","bytes":"ab","fixed":"cd",
"key":"f79c3e09-677c-4bbd-a479-3f349cb785e7","doc":{"a":[1]},"span":"1 day 02:00:00","list":[1,null],"pair":{"a":1,"b":"x"},"map":{"k":2}}"#;

#[test]
fn every_type_is_read_back_with_its_bounds_and_what_iceberg_cannot_hold_is_a_reject() {
    let lake = Lake::new(Home::Rest(Target::Postgres));
    let bad = r#"{"id":3,"day":"infinity"} {"id":4,"moment":"-infinity"} {"id":5,"clock":"24:00:00"} {"id":6,"name":"too long"} {"small":1}"#;
    lake.write(
        "a.json",
        format!("{RECORD}\n{{\"id\":2,\"wide\":\"NaN\"}}\n{}", bad.replace("} {", "}\n{")),
    );
    let (rows, _) = lake.warned(&lake.named(&format!(
        "CREATE TABLE lake.NS.t ({TYPES}); COPY lake.NS.t FROM 'a.json' PARSER FJSONPARSER()"
    )));
    assert_eq!(rows, "2");
    assert_eq!(
        lake.python("show('NS.t', 'id = 1')"),
        "1|-7|True|1.5|-0.25|-12.34|12345678901234567890.1234|1969-12-31|23:59:59.999999|1900-01-01 00:00:00.500000|2026-01-01 10:00:00+00:00|\
         Zoë|b'ab'|b'cd'|f79c3e09-677c-4bbd-a479-3f349cb785e7|{\"a\":[1]}|1 day 02:00:00|[1, None]|{'a': 1, 'b': 'x'}|[('k', 2)]"
    );
    let bounds = "
        from pyiceberg.conversions import from_bytes
        t = table('NS.t')
        [file] = [task.file for task in t.scan().plan_files()]
        for name in ['id', 'wide', 'price', 'big', 'day', 'name']:
            f = t.schema().find_field(name)
            bounds = [from_bytes(f.field_type, side[f.field_id]) for side in [file.lower_bounds, file.upper_bounds]]
            print(*bounds, file.null_value_counts[f.field_id], file.nan_value_counts.get(f.field_id))
        print(len(list(t.scan(row_filter='id > 2').plan_files())))";
    assert_eq!(
        lake.python(bounds),
        "1 2 0 None\n-0.25 -0.25 0 1\n-12.34 -12.34 1 None\n12345678901234567890.1234 12345678901234567890.1234 1 None\n-1 -1 1 None\nZoë Zoë 1 None\n0"
    );
    let reasons = lake.sql("SELECT rejected_reason FROM lake_NS_t_rejected ORDER BY row_number");
    assert_eq!(reasons.lines().count(), 5, "{reasons}");
    for reason in [
        "\"day\" is infinite",
        "\"moment\" is infinite",
        "\"clock\" is 24:00:00",
        "\"name\"",
        "NOT NULL",
    ] {
        assert_has(&reasons, reason);
    }
}

/// PyIceberg computes each row's partition by itself, and it must be that of the row's file.
#[test]
fn each_row_is_in_the_partition_that_its_transforms_give() {
    let lake = Lake::new(Home::Rest(Target::DuckDb));
    let moments = [
        "1969-12-30 23:59:59.5",
        "1969-12-31 23:59:59.999999",
        "1970-01-01 00:00:00",
        "1600-02-29 01:00:00",
        "2026-12-31 23:30:00",
    ];
    let line = |n: u64| {
        let (number, moment) = (n as i64 * 7 - 30, moments[n as usize % moments.len()]);
        format!(
            "{number}|{number}|{number}.25|{moment}|{moment}+00|{}|é{n}ü|{n}x|f79c3e09-677c-4bbd-a479-3f349cb785e{}|{}",
            &moment[..10],
            n % 10,
            n.is_multiple_of(2)
        )
    };
    lake.write("a.txt", numbered(12, line) + "|||||||||\n");
    let specs = [
        "year(at), month(moment), day(day), flag",
        "day(at), hour(moment), month(day)",
        "bucket(4, id), bucket(5, price), bucket(name, 3), bucket(7, key), bucket(3, at), bucket(3, day), bucket(3, bytes)",
        "truncate(10, id), truncate(10, small), truncate(50, price), truncate(2, name), truncate(1, bytes)",
        "id, small, price, at, moment, day, name, bytes",
    ];
    for (number, spec) in specs.iter().enumerate() {
        lake.sql(&format!(
            "CREATE TABLE lake.NS.t{number} (id INT, small INT4, price NUMERIC(9,2), at TIMESTAMP, moment TIMESTAMPTZ, day DATE, name VARCHAR, \
             bytes VARBINARY, key UUID, flag BOOLEAN) PARTITION BY ({spec}); COPY lake.NS.t{number} FROM 'a.txt'"
        ));
    }
    let check = "
        import uuid, pyarrow.parquet as pq
        from pyiceberg.partitioning import _to_partition_representation as raw
        for number in range(5):
            t, rows = table(f'NS.t{number}'), 0
            for task in t.scan().plan_files():
                for row in pq.read_table(task.file.file_path.removeprefix('file://')).to_pylist():
                    rows += 1
                    for place, field in enumerate(t.spec().fields):
                        source = t.schema().find_field(field.source_id)
                        value = row[source.name]
                        if value is not None and source.name in ['at', 'moment', 'day']:
                            value = raw(source.field_type, value)
                        wanted = field.transform.transform(source.field_type)(value)
                        assert task.file.partition[place] == wanted, (field, row, task.file.partition, wanted)
            print(rows)";
    assert_eq!(lake.python(check), ["13"; 5].join("\n"));
}

#[test]
fn each_of_many_partitions_gets_one_file_and_a_large_one_several() {
    let lake = Lake::new(Home::Folder(Target::Postgres));
    lake.sql("CREATE TABLE lake.NS.t (id INT) PARTITION BY bucket(600, id)");
    lake.copy(0..60_000);
    assert_eq!(lake.files("t/data").len(), 600);
    let small = "count('NS.t'); catalog.create_table('NS.small', pa.schema([('id', pa.int64())]), properties={'write.target-file-size-bytes': '100000'})";
    assert_eq!(lake.python(small), "60000|60000");
    lake.sql(&lake.copy_of(0..300_000).replace(".t ", ".small "));
    assert!(lake.files("small/data").len() > 3);
    assert_eq!(lake.python("count('NS.small')"), "300000|300000");
}

on_both_targets!(expressions_plugins_and_conditions_work_as_for_any_table);
fn expressions_plugins_and_conditions_work_as_for_any_table(target: Target) {
    let lake = Lake::new(Home::Folder(target));
    lake.write("a.txt", "1|{\"a\":\"x\"}|1.25\n2|{}|2\n3|{\"a\":\"y\"}|3\n4|{\"a\":\"z\"}|0.125\n");
    lake.sql("CREATE TABLE lake.NS.t (id INT, a VARCHAR NOT NULL, price NUMERIC(5,2), list ARRAY[INT], file VARCHAR, other DATE)");
    let copy = "COPY lake.NS.t (id, doc FILLER VARCHAR, n FILLER FLOAT, a AS JsonQueryString(doc, 'a'), price AS n, list AS ARRAY[id, id * 2], \
                file AS CURRENT_LOAD_SOURCE()) FROM 'a.txt' WHERE id <> 3";
    assert_has(&lake.failure(copy), "gives '0.125', which would be rounded");
    let (rows, warnings) = lake.warned(&lake.named(&format!("{copy} ALLOW (ROUND)")));
    assert_eq!(rows, "2");
    assert_has(&warnings, "rounded");
    assert_eq!(
        lake.python("show('NS.t')"),
        "1|x|1.25|[1, 2]|a.txt|None\n4|z|0.13|[4, 8]|a.txt|None"
    );
    assert_eq!(lake.sql("SELECT row_number FROM lake_NS_t_rejected"), "2");
}

#[test]
fn a_value_for_which_iceberg_cannot_widen_its_column_is_kept_beside_it() {
    let lake = Lake::new(Home::Folder(Target::DuckDb));
    lake.write("1.json", "{\"id\":1,\"n\":5}\n");
    lake.write("2.json", "{\"id\":2,\"n\":1.5}\n{\"id\":3,\"n\":\"many\"}\n");
    lake.penstock_line("load 1.json --into lake.NS.t");
    lake.penstock_line("load 2.json --into lake.NS.t");
    assert_eq!(lake.python("show('NS.t')"), "1|5|None\n2|None|1.5\n3|None|many");
}

on_both_targets!(what_an_iceberg_table_cannot_do_is_refused_by_name);
fn what_an_iceberg_table_cannot_do_is_refused_by_name(target: Target) {
    let lake = Lake::new(Home::Folder(target));
    lake.sql("CREATE TABLE lake.NS.t (id INT, at DATE); CREATE TABLE IF NOT EXISTS lake.NS.T (other INT)");
    lake.write("a.csv", "id,n\n1,2\n");
    for (sql, cause) in [
        ("SELECT * FROM lake.NS.t", "query them with an engine such as Spark"),
        ("insert into lake.NS.t VALUES (1)", "only creates, loads and drops"),
        ("CREATE TABLE lake.t (id INT)", "as lake.namespace.table"),
        ("COPY lake.NS.t FROM 'a.csv' UPSERT KEY (id)", "takes no upsert"),
        ("CREATE TABLE lake.NS.t (id INT)", "exists already"),
        ("CREATE TABLE lake.NS.u (id INT PRIMARY KEY)", "cannot have PRIMARY KEY"),
        ("CREATE TABLE lake.NS.u (id INT DEFAULT 1)", "cannot have DEFAULT"),
        ("CREATE TABLE lake.NS.u (id INT, ID INT)", "listed twice"),
        ("CREATE TABLE lake.NS.u (id INT) PARTITION BY day(id)", "cannot partition by day"),
        ("CREATE TABLE lake.NS.u (id INT) PARTITION BY bucket(0, id)", "bucket(N, column)"),
        ("CREATE TABLE lake.NS.u (id INT) PARTITION BY ip", "no column \"ip\""),
        ("ALTER TABLE lake.NS.t ADD COLUMN n INT", "other engines make other changes"),
        ("ALTER TABLE lake.NS.t REWIND", "has no load that this database does not know"),
        ("BEGIN; DROP TABLE lake.NS.t", "cannot run inside a transaction"),
        ("DROP TABLE lake.NS.u", "does not exist"),
        ("CREATE CATALOG lake TYPE iceberg (warehouse='x')", "exists already"),
        ("CREATE CATALOG c TYPE delta (warehouse='x')", "the types are iceberg"),
        ("CREATE CATALOG c TYPE iceberg (warehous='x')", "warehouse"),
        ("CREATE CATALOG c TYPE iceberg (warehouse='x', token='t')", "token needs the uri"),
        ("CREATE CATALOG c TYPE iceberg (warehouse='ftp://x/y')", "a location is a path"),
        ("CREATE CATALOG c TYPE iceberg (uri='http://me:pw@127.0.0.1:1')", "have no login"),
        ("CREATE CATALOG c TYPE iceberg ()", "give a warehouse"),
        ("DROP CATALOG c", "does not exist"),
    ] {
        assert_has(&lake.failure(sql), cause);
    }
    assert_has(
        &lake.refused(&lake.named("load a.csv --into lake.NS.u --key id")),
        "takes no upsert",
    );
    assert_has(
        &lake.refused("load a.csv --into u --partition-by id"),
        "applies to a table of a catalog",
    );
    lake.python("count('NS.t')");
    lake.sql("DROP CATALOG lake");
    assert_has(&lake.failure("COPY lake.NS.t FROM 'a.csv'"), "lake");
}

/// With no REST catalog. A file of more than one part is among them.
#[test]
fn a_warehouse_can_be_in_s3_or_azure() {
    let (mut scratch, s3, azure) = (Scratch::new(), S3::shared(), Azure::start());
    scratch.wrapper = NO_CLOUD.map(String::from).into();
    scratch.write("a.txt", "1|a\n");
    scratch.sh("head -c 18000000 /dev/urandom | base64 -w 1000 | nl -s '|' -w 1 >>a.txt");
    let endpoints = format!(
        r#"[{{"blobEndpoint":"{}","protocol":"http","isMultiAccountEndpoint":true}}]"#,
        azure.address
    );
    let settings = format!(
        "{} ALTER SESSION SET AzureStorageEndpointConfig='{endpoints}', AzureStorageCredentials='[{{\"accountKey\":\"{}\"}}]';",
        s3.session(),
        Azure::KEY
    );
    for (warehouse, files) in [
        ("s3://lake/iceberg", "s3://lake/iceberg"),
        ("abfss://box@acme.dfs.core.windows.net/iceberg", "azb://acme/box/iceberg"),
    ] {
        let rows = scratch.rows(&format!(
            "{settings} CREATE OR REPLACE CATALOG c TYPE iceberg (warehouse='{warehouse}'); CREATE TABLE c.web.t (id INT, text VARCHAR); \
             COPY c.web.t FROM 'a.txt'; CREATE OR REPLACE TABLE back (id INT, text VARCHAR); COPY back FROM '{files}/web/t/data/*' PARQUET; DROP TABLE c.web.t"
        ));
        assert_eq!(rows, "24001\n24001");
    }
}

#[test]
#[ignore = "needs PENSTOCK_TEST_DATA"]
fn real_files_give_as_many_rows_and_columns_as_in_a_database() {
    let (lake, mut expected) = (Lake::new(Home::Folder(Target::DuckDb)), Vec::new());
    let mut files = Vec::new();
    for folder in ["csv-real", "json-real"] {
        let paths =
            std::fs::read_dir(real_data(folder)).unwrap().map(|entry| entry.unwrap().path());
        let mut paths: Vec<_> = paths
            .filter(|path| {
                path.extension()
                    .is_some_and(|it| ["csv", "json", "jsonl"].iter().any(|known| it == *known))
            })
            .collect();
        paths.sort_by_key(|path| path.metadata().unwrap().len());
        files.extend(paths.into_iter().take(3));
    }
    files.extend(
        ["nested_records.avro", "alltypes_plain.avro", "duration_uuid.avro"]
            .map(|name| real_data("avro/arrow-testing").join(name)),
    );
    for (number, file) in files.iter().enumerate() {
        for table in ["t", "lake.NS.t"] {
            lake.penstock_line(&format!("load '{}' --into {table}{number}", file.display()));
        }
        expected.push(lake.rows(&format!(
            "SELECT count(*), (SELECT count(*) FROM (DESCRIBE t{number})) FROM t{number}"
        )));
    }
    assert_eq!(files.len(), 9);
    assert_eq!(
        lake.python(
            "for n in range(9): print(*table(f'NS.t{n}').scan().to_arrow().shape, sep='|')"
        ),
        expected.join("\n")
    );
}
