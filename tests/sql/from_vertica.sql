-- The fields of a row have names.
CREATE TABLE t (day DATE, place VARCHAR, n INT);
INSERT INTO t VALUES ('2024-01-31', 'Oslo', 0);
SELECT TO_JSON(ROW(day, t.place)) FROM t;
SELECT TO_JSON(ROW(n + 1 AS "a""b", NULL, place, place, ROW(n) AS inner, [ROW(day)])) FROM t;
SELECT ROW(1 AS a, 2::INT AS b) AS r;
SELECT TO_JSON(ROW(1, 2)) AS a, TO_JSON(ROW(n, 1)::ROW(x INT, y INT)) AS b, TO_JSON(ROW(n, 1) = ROW(0, 1)) AS c, ROW(n, place) AS d FROM t;
SELECT TO_JSON(ROW(n, nosuch)) FROM t;
SELECT TO_JSON(ROW(, n)), ROW(n AS) FROM t;
CREATE FLEX TABLE f();
COPY f FROM STDIN PARSER FJSONPARSER();
{"seen": "2024/05/02 20:56:00", "sysdate": "a key"}
\.
SELECT TO_JSON(ROW(seen, sysdate)) FROM f;
SELECT COMPUTE_FLEXTABLE_KEYS_AND_BUILD_VIEW('f');
SELECT seen, typeof(seen) FROM f_view;

-- The clock, in the session's zone.
SET TIME ZONE TO 'Asia/Tokyo';
BEGIN;
CREATE TABLE stamps (n INT, given TIMESTAMP, unsaid TIMESTAMP DEFAULT SYSDATE);
COPY stamps (n, given AS sysdate) FROM STDIN;
1
\.
INSERT INTO stamps (n, given) VALUES (2, SYSDATE), (3, SYSDATE()), (4, GETDATE());
SELECT count(*) FROM stamps WHERE given = SYSDATE AND unsaid = GETUTCDATE() + INTERVAL 9 HOURS;
COMMIT;
SELECT SYSDATE FROM stamps WHERE false;
SELECT sysdate FROM (SELECT 'a column' AS sysdate);
COPY t (sysdate FILLER VARCHAR, place AS sysdate) FROM STDIN;
a filler
\.
DELETE FROM t WHERE place = 'a filler';
SELECT TO_TIMESTAMP_TZ(0);

SELECT TIMESTAMPADD(month, 1, day), TIMESTAMPADD('dd', n - 1, day), TIMESTAMPADD(ms, 1700000000123, '1970-01-01') FROM t;
SELECT TIMESTAMPADD(YEAR, 1, day), TIMESTAMPADD(qq, 1, day), TIMESTAMPADD(week, 1, day), TIMESTAMPADD(hour, 1::INT, day), TIMESTAMPADD(mi, 1, day), TIMESTAMPADD(second, 1, day), TIMESTAMPADD(us, 1, day) FROM t;
SELECT DATEDIFF(day, day, '2024-02-02'), DATEDIFF('decade', day, DATE '2044-01-01'), TIMESTAMPDIFF(year, '2023-12-31', '2024-01-01') FROM t;
SELECT TIMESTAMPADD(fortnight, 1, day) FROM t;
SELECT ISNULL(NULL, 1), ZEROIFNULL(NULL), NULLIFZERO(n), BTRIM(' a '), BTRIM('xax', 'x') FROM t;
SELECT REGEXP_LIKE(place, 's.'), REGEXP_SUBSTR(place, '(s).'), REGEXP_SUBSTR(place, 'x') IS NULL AS unmatched FROM t;
CREATE MACRO zeroifnull(a) AS 'mine';
CREATE LIBRARY words AS 'fixtures/function/function.wasm';
CREATE FUNCTION BTrim AS NAME 'WordCount' LIBRARY words;
SELECT ZEROIFNULL(NULL), BTRIM('my own');

CREATE LOCAL TEMP TABLE kept ON COMMIT PRESERVE ROWS AS SELECT 1 AS a;
FROM kept;

-- What the manual says of the results that differ, and of what to write instead.
SELECT 'abcdef'::VARCHAR(3) AS a, CONCAT('a', NULL), GREATEST(1, NULL), REGEXP_REPLACE('aa', 'a', 'b'), (ARRAY[10,20])[1] AS c, INTERVAL '1' AS d, '1.5'::INT AS e, TO_TIMESTAMP(0);
SELECT unnest([NULL, 1]) AS a ORDER BY a;
CREATE TABLE same AS FROM t LIMIT 0;
COPY same FROM STDIN PARSER FCSVPARSER(type='traditional', delimiter='|');
place|n
a\|b|1
\.
COPY same (day FORMAT 'J') FROM STDIN;
2451187
\.
FROM same;
