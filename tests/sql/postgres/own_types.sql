-- A table as psql would make it: INT4 and FLOAT4 are PostgreSQL's own.
CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE DOMAIN year AS INT4 CHECK (VALUE > 0);
CREATE TABLE t (id SERIAL, small INT2, narrow FLOAT4, mood mood, host INET, year year, ids INT4[], doc JSONB, page JSON,
                twice INT4 GENERATED ALWAYS AS (small * 2) STORED);
COPY t (small, narrow, mood, host, year, ids, doc, page) FROM STDIN NO ESCAPE REJECTED DATA AS TABLE Rejected;
-32768|1.5|glad|10.0.0.1|2026|[1,null,3]|{"b": 1, "a": "\ud83d\ude00\\u0000"}|{"b": 1, "a": "\u0000"}
32768|||||||
|1e39||||||
|1e-60||||||
||cross|||||
|||10.0.0.256||||
|||||[2147483648]||
||||||"\u0000"|
||||||["\ud83d"]|
||||||1e131072|
1|NaN||||[]|[1e131071, "1e999999"]|
\.
SELECT id > 0 AS has_id, small, narrow, mood, host, year, ids, left(doc::TEXT, 30) AS doc, page, twice FROM t;
SELECT row_number, rejected_reason FROM rejected ORDER BY 1;
COPY t (year) FROM STDIN;
-1
\.

-- A width that was not declared through Penstock counts characters, and nothing is cut.
DO $$ BEGIN CREATE TABLE w (s VARCHAR(3), c CHAR(2), n NUMERIC, b BIT(2)); END $$;
COPY w FROM STDIN;
日本語|é|0.1234567890123456789012345678901234567890123|10
abcd|||
||1,5|
\.
SELECT * FROM w;
COPY w (s AS 'abcd', c) FROM STDIN;
a
\.
CREATE TABLE bytes (s VARCHAR(3));
DO $$ BEGIN ALTER TABLE bytes ALTER s TYPE VARCHAR(9); END $$;
COPY bytes FROM STDIN;
abcdefghi
\.

-- Numbers, dates and times at their edges.
CREATE TABLE e (a NUMERIC(38,0), b NUMERIC(38,38), c NUMERIC(38,37), d NUMERIC(5,1), day DATE, stamp TIMESTAMP, span INTERVAL);
COPY e FROM STDIN;
-99999999999999999999999999999999999999|.99999999999999999999999999999999999999|9.0000000000000000000000000000000000001|1000.0|0001-01-01|1999-12-31 23:59:59.999999|-1 day 0.000001 seconds
10000|-.00000000000000000000000000000000000001|0|-0.1|-infinity|infinity|14 months
\.
SELECT * FROM e;

-- A NUL is a reject, whose bytes are kept, and which can be mended.
CREATE TABLE z (s VARCHAR);
COPY z FROM STDIN PARSER FJSONPARSER() REJECTED DATA AS TABLE z_rejected;
{"s": "before"}
{"s": "a\u0000b"}
{"s": "after"}
\.
UPDATE z_rejected SET rejected_data = replace(rejected_data, '\u0000', ' ');
COPY z FROM REJECTS z_rejected PARSER FJSONPARSER();
SELECT * FROM z ORDER BY 1;
