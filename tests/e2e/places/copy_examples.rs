//! Each form in Vertica's examples of `COPY`, in their order, with our own paths and data.

use penstock_test_support::servers::{Hdfs, S3, hadoop_settings};

use crate::common::orc::orc;
use crate::common::scratch::{Scratch, assert_has};

const SCRIPT: &str = r#"
\set ON_ERROR_STOP on
ALTER SESSION SET HadoopConfDir='conf';
CREATE SCHEMA store;
CREATE TABLE public.customer_dimension (customer_since DATE, other INT);
CREATE TABLE store.store_dimension (a INT, b VARCHAR);
COPY public.customer_dimension (customer_since FORMAT 'YYYY') FROM STDIN DELIMITER ',' NULL AS 'null' ENCLOSED BY '"';
"1999"
null
\.
\set input_file '''large_table.gzip'''
COPY store.store_dimension FROM :input_file DELIMITER '|' NULL '' RECORD TERMINATOR E'\f';
CREATE TABLE sampletab (a int);
CREATE TABLE myTable (a int);
CREATE TABLE t (a int);
COPY sampletab FROM 'one.dat', 'two.dat';
COPY myTable FROM 'webhdfs:///mydirectory/ofmanyfiles/*.dat';
COPY myTable FROM 'webhdfs:///mydirectory/*_[0-9]';
COPY myTable FROM 'webhdfs:///data/sales/01/*.dat', 'webhdfs:///data/sales/02/*.dat', 'webhdfs:///data/sales/historical.dat';
COPY sampletab FROM 'one.dat' ON ANY NODE;
COPY sampletab FROM 'one.dat', 'two.dat' ON ANY NODE;
COPY sampletab FROM 'one.dat' ON (v_vmart_node0001, v_vmart_node0002), 'two.dat' ON (v_vmart_node0003, v_vmart_node0004);
COPY t FROM 'webhdfs:///opt/data/file1.dat';
COPY t FROM 'webhdfs://testNS/opt/data/file2.csv';
COPY t FROM 's3://lake/orc/*' ORC;
COPY t FROM 'webhdfs:///opt/data/sales.orc' ORC;
COPY t FROM 's3://lake/sales.parquet' PARQUET;
CREATE TABLE names(first VARCHAR(20), last VARCHAR(20), full VARCHAR(60));
COPY names(first, middle FILLER VARCHAR(20), last, full AS first||' '||middle||' '||last) FROM STDIN;
a|b|c
\.
SELECT * from names;
CREATE FLEX TABLE tweets();
COPY tweets FROM 'tweets.json' parser fjsonparser();
CREATE TABLE large_tbl (a INT, b VARCHAR);
\! mkfifo pipe1
\set dir `pwd`/
\set file '''':dir'pipe1'''
\! cat pf1.dat > pipe1 &
COPY large_tbl FROM :file delimiter '|';
SELECT * FROM large_tbl;
COMMIT;
\! gzip pf1.dat
\! cat pf1.dat.gz > pipe1 &
COPY large_tbl FROM :file ON site01 GZIP delimiter '|';
\!gunzip pf1.dat.gz
\! bzip2 pf1.dat
\! cat pf1.dat.bz2 > pipe1 &
COPY large_tbl FROM :file ON site01 BZIP delimiter '|';
\! bunzip2 pf1.dat.bz2
\! lzop -U pf1.dat
\! cat pf1.dat.lzo > pipe1 &
COPY large_tbl FROM :file ON site01 LZO delimiter '|';
\! lzop -d pf1.dat.lzo
SELECT (SELECT sum(a) FROM t), (SELECT min(customer_since) FROM customer_dimension), count(*) FROM large_tbl;
"#;

#[test]
fn every_example_runs() {
    let (scratch, hdfs, s3) = (Scratch::new(), Hdfs::shared(), S3::shared());
    scratch.sh(r#"echo 1 >one.dat; echo 2 >two.dat; echo '1|x' >pf1.dat; echo '{"a":1}' >tweets.json; printf '1|\f2|b\f' | gzip >large_table.gzip"#);
    scratch.write(
        "conf/hdfs-site.xml",
        hadoop_settings(&[
            ("fs.defaultFS", "hdfs://testNS"),
            ("dfs.namenode.http-address.testNS", &hdfs.address),
        ]),
    );
    let many = ["ofmanyfiles/a.dat", "ofmanyfiles/b.dat", "ofmanyfiles/c.txt", "x_1", "x_y"]
        .map(|name| format!("/mydirectory/{name}"));
    let sales =
        ["01/a.dat", "02/a.dat", "historical.dat"].map(|name| format!("/data/sales/{name}"));
    for path in many
        .iter()
        .chain(&sales)
        .map(String::as_str)
        .chain(["/opt/data/file1.dat", "/opt/data/file2.csv"])
    {
        hdfs.put(path, b"1\n");
    }
    hdfs.put("/opt/data/sales.orc", &orc(vec![10, 20]));
    ["a", "b"].into_iter().for_each(|name| s3.put(&format!("lake/orc/{name}"), &orc(vec![100])));
    scratch.rows("COPY (SELECT 1000 AS a) TO 'sales.parquet'");
    s3.put("lake/sales.parquet", &scratch.read("sales.parquet"));

    let ran = scratch.run(&["-At"], &(s3.session() + SCRIPT));
    assert_has(&ran.err, "NOTICE:  there are no nodes");
    let rows = ran.rows();
    let results: Vec<&str> =
        rows.lines().filter(|line| !line.starts_with(char::is_uppercase)).collect();
    assert_eq!(
        results.join(" "),
        "2 2 2 2 1 3 1 2 2 1 1 2 2 1 1 a|c|a b c 1 1 1|x 1 1 1 1232|1999-01-01|4"
    );
}
