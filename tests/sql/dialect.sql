CREATE TABLE public.t (
    i INT NOT NULL ENCODING RLE, s SMALLINT, f FLOAT(10), r REAL, n NUMERIC, p NUMERIC(5), m MONEY, nu NUMBER,
    v VARCHAR(3), lv LONG VARCHAR(2000000), b VARBINARY(8), lb LONG VARBINARY, raw RAW, sd SMALLDATETIME, tm TIME(3),
    tz TIMESTAMPTZ(3), iv INTERVAL DAY TO SECOND, a ARRAY[INT], st ROW(x INT, y VARCHAR(2)), int INT4,
    CONSTRAINT c PRIMARY KEY (i) ENABLED
) ORDER BY i SEGMENTED BY hash(i) ALL NODES KSAFE 1;
SELECT column_name, column_type FROM (DESCRIBE t);
SELECT 2147483647::INT + 1 AS a, CAST(16777217 AS FLOAT) AS b, '1.23456'::NUMERIC AS c, 'x::INT' AS "y::INT", TRY_CAST('z' AS LONG VARCHAR) AS d;
CREATE LOCAL TEMP TABLE copy AS SELECT 1 AS ksafe FROM range(1) UNSEGMENTED ALL NODES;
FROM copy;
CREATE PROJECTION p AS SELECT i FROM t;

-- The engine's own syntax goes through.
FROM range(3) SELECT list(range::INT) AS l, count(*), {'a': 1} AS s;
PIVOT (SELECT 'k' AS key, 1 AS value) ON key USING sum(value);

-- An error points into the text as it was written.
SELECT 1::LONG VARCHAR, JsonArrayUnnest('[]') OVER (PARTITION BEST),
       'é'::INT, nosuch FROM t;
SELECT 1::INT FROM FROM;

-- A width follows its column.
CREATE TABLE w (a VARCHAR(2), b VARCHAR(2), c VARCHAR(2), d VARCHAR);
CREATE TABLE IF NOT EXISTS w (a VARCHAR(1), d VARCHAR(1));
ALTER TABLE w RENAME a TO first;
ALTER TABLE w ALTER COLUMN b SET DATA TYPE VARCHAR(4);
ALTER TABLE w ALTER c TYPE LONG VARCHAR;
ALTER TABLE w ADD COLUMN e VARCHAR(3);
ALTER TABLE w ADD COLUMN IF NOT EXISTS e VARCHAR(1);
ALTER TABLE w RENAME TO "odd ""name""; --";
COMMENT ON COLUMN "odd ""name""; --".first IS 'it''s mine';
BEGIN;
ALTER TABLE "odd ""name""; --" ALTER e TYPE VARCHAR(1);
ROLLBACK;
COPY "odd ""name""; --" FROM STDIN ALLOW (CUT);
abcdef|abcdef|abcdef|abcdef|abcdef
\.
FROM "odd ""name""; --";
SELECT comment FROM duckdb_columns() WHERE column_name = 'first';
CREATE OR REPLACE TABLE "odd ""name""; --" (first VARCHAR);
COPY "odd ""name""; --" FROM STDIN;
abcdef
\.
FROM "odd ""name""; --";

-- Tables that others point at, and tables that hide one another.
CREATE TABLE parent (code VARCHAR(2) PRIMARY KEY);
CREATE TABLE child (code VARCHAR(2) REFERENCES parent (code), note VARCHAR(3));
CREATE INDEX by_note ON child (note);
CREATE TEMP TABLE twin (a VARCHAR(1));
CREATE TABLE twin (a VARCHAR(2));
ALTER TABLE IF EXISTS nosuch ALTER a TYPE VARCHAR(3);
SELECT database_name, table_name, comment FROM duckdb_columns() WHERE table_name IN ('twin', 'child') ORDER BY ALL;

-- A user's own function keeps its name.
CREATE MACRO notify(n) AS n + 1;
SELECT notify(1);
