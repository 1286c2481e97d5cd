CREATE TABLE t (id INT, name VARCHAR(3), size INT);
COPY t FROM STDIN PARSER FCSVPARSER(reject_on_materialized_type_error=true) ENFORCELENGTH REJECTED DATA AS TABLE r;
size,name,id
1,ann,1
2,brian,2
big,cy,3
4,"di
ana",4
\.
ALTER TABLE t ALTER name SET DATA TYPE VARCHAR(9);
-- One that fails leaves the rejects as they were.
COPY t FROM REJECTS r PARSER FCSVPARSER(reject_on_materialized_type_error=true) ABORT ON ERROR;
SELECT count(*) FROM r;
COPY t FROM REJECTS r PARSER FCSVPARSER(reject_on_materialized_type_error=true) ENFORCELENGTH;
SELECT file_name, row_number, rejected_data, rejected_header, rejected_reason FROM r;
UPDATE r SET rejected_data = '3,cy,3';
COPY t FROM REJECTS r PARSER FCSVPARSER();
SELECT * FROM t ORDER BY id;
SELECT count(*) FROM r;

-- SKIP and start_point have done their work, and a filter before the refusing stage is passed over.
CREATE LIBRARY keep AS 'fixtures/filter/filter.wasm';
CREATE TABLE u (n INT NOT NULL, s VARCHAR);
BEGIN;
COPY u FROM STDIN FILTER Keep(text='x') SKIP 1 REJECTED DATA AS TABLE q;
header
|x
1|x
a|x
\.
COPY u FROM STDIN PARSER FJSONPARSER(start_point='s') REJECTED DATA AS TABLE j;
{"s":[{"n":2},{"s":"inner"}]}
\.
COMMIT;
ALTER TABLE u ALTER n DROP NOT NULL;
COPY u FROM REJECTS q FILTER Keep(text='nowhere') SKIP 1 REJECTED DATA AS TABLE hopeless;
COPY u FROM REJECTS j PARSER FJSONPARSER(start_point='s');
SELECT * FROM u;
SELECT (SELECT count(*) FROM q) AS q, (SELECT count(*) FROM j) AS j, row_number, rejected_data FROM hopeless;
COPY u FROM REJECTS nothing;
COPY u FROM REJECTS t;
