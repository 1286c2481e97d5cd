-- What needs the embedded engine is refused by name.
SELECT JsonQueryString('{"a": 1}', 'a');
SELECT JsonArrayUnnest('[1]') OVER ();
SELECT upper(MapLookup('{}', 'a' USING PARAMETERS case_sensitive=ENV('X')));
CREATE EXTERNAL TABLE e (a INT) AS COPY FROM 'x';
SELECT * FROM sessions;
SELECT CLOSE_ALL_SESSIONS();
COPY (SELECT 1) TO 'x';
COMMIT AND CHAIN;

-- The server computes an expression, unless it calls a plugin.
CREATE TABLE Orders (id INT, who VARCHAR, day DATE, tag VARCHAR(4));
COPY ORDERS (Doc FILLER JSONB, id AS (Doc ->> 'id')::INT + 1, who AS current_user = session_user,
             day AS TO_DATE(JsonQueryString(doc, 'day'), 'DD.MM.YYYY'), tag AS JsonArrayUnnest(JsonQuery(doc, 'tags')) OVER ()) FROM STDIN;
{"id": 1, "day": "25.12.2026", "tags": [7, 8]}
{"id": 2, "tags": []}
\.
SELECT *, NVL2(day, 'é', 'no') AS has_day, GET_NUM_ACCEPTED_ROWS() FROM orders ORDER BY 1, 4;
SELECT 'é', nothing FROM orders;
SET TimeZone = 'Asia/Tokyo';
CREATE TABLE zoned (seen TIMESTAMPTZ);
COPY zoned (s FILLER VARCHAR, seen AS TO_TIMESTAMP_TZ(s, 'YYYY-MM-DD HH24')) FROM STDIN;
2026-12-25 09
\.
SELECT * FROM zoned;
DROP TABLE zoned;

-- Partitions, row-level security and triggers apply.
CREATE TABLE parted (n INT) PARTITION BY RANGE (n);
CREATE TABLE low PARTITION OF parted FOR VALUES FROM (0) TO (10);
COPY parted FROM STDIN;
1
\.
SELECT * FROM low;
ALTER TABLE low ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
CREATE POLICY odd ON low USING (n % 2 = 1);
COPY low FROM STDIN;
3
\.
COPY low FROM STDIN;
4
\.
CREATE FUNCTION skip_even() RETURNS TRIGGER LANGUAGE plpgsql AS $$ BEGIN IF NEW.id % 2 = 0 THEN RETURN NULL; END IF; RETURN NEW; END $$;
CREATE TRIGGER skips BEFORE INSERT ON orders FOR EACH ROW EXECUTE FUNCTION skip_even();
COPY orders (id) FROM STDIN;
5
6
\.

-- A transaction has the level that it asks for, and savepoints.
BEGIN ISOLATION LEVEL SERIALIZABLE;
SHOW transaction_isolation;
SAVEPOINT before;
COPY orders (id) FROM STDIN;
7
\.
ROLLBACK TO before;
COMMIT;
SELECT max(id) FROM orders;
\dt
\d ord?rs

-- Vertica's clock.
SET TIME ZONE TO 'Asia/Tokyo';
BEGIN;
CREATE LOCAL TEMP TABLE stamps (n INT, given TIMESTAMP, unsaid TIMESTAMP DEFAULT SYSDATE);
COPY stamps (n, given AS SYSDATE) FROM STDIN;
1
\.
CREATE LOCAL TEMP TABLE kept ON COMMIT PRESERVE ROWS AS SELECT n FROM stamps WHERE given = SYSDATE AND unsaid = localtimestamp;
COMMIT;
SELECT n FROM kept;
