CREATE FLEX TABLE tweets();
SELECT * FROM tweets_view;
COPY tweets FROM STDIN PARSER fjsonparser();
{"id":1,"user":{"name":"ann","Lang":"no"},"tags":["a"],"at":"2024-03-01 10:00:00","ok":true,"zip":"007"}
{"id":2,"user":{"name":"bo"},"price":1.25,"ok":false,"empty":{},"it's":null}
{"id":3,"user":"cy"}
\.
SELECT * FROM tweets;
SELECT "user.name", t."user.lang", "user", nothing, "it's" FROM tweets t WHERE id::INT < 9 ORDER BY id DESC;
SELECT "user.name" AS who, count(*), DECODE(ok, 'true', 1, 'false', 0) AS ok_ FROM tweets GROUP BY "user.name", ok ORDER BY 1;
BEGIN;
CREATE TABLE names AS SELECT id::INT AS n, "user.name" FROM tweets;
SELECT n, "user.name", (SELECT max(price) FROM tweets WHERE id::INT = n) AS price FROM names ORDER BY 1;
COMMIT;
-- Embedded only:
SELECT id::INT AS id, upper("user.name") AS "user.name", price::FLOAT * price::FLOAT AS price FROM tweets WHERE id < 3;
-- On both:
SELECT nothing FROM names;
SELECT nothing + 1 AS nothing FROM names;
SELECT price FROM tweets a, tweets b;
SELECT MapLookup(__raw__, 'USER.NAME'), MapLookup(__raw__, 'USER.NAME' USING PARAMETERS case_sensitive=true) AS exact,
       MapLookup(__raw__, 'tags' USING PARAMETERS buffer_size=2) AS short FROM tweets;
SELECT MapToString(__raw__), MapToString(__raw__ USING PARAMETERS canonical_json=false) AS loose FROM tweets WHERE id = '3';
SELECT MapKeys(__raw__) OVER () FROM tweets WHERE id = '3';
SELECT COMPUTE_FLEXTABLE_KEYS('tweets');
SELECT * FROM tweets_keys;
DELETE FROM tweets_keys WHERE key_name IN ('empty', 'it''s');
SELECT BUILD_FLEXTABLE_VIEW('tweets');
SELECT id + 1 AS next, * FROM tweets_view;
UPDATE tweets_keys SET data_type_guess = 'INT) FROM tweets; --' WHERE key_name = 'id';
SELECT BUILD_FLEXTABLE_VIEW('tweets', 'other');
SELECT COMPUTE_FLEXTABLE_KEYS('names');
COPY tweets FROM 'x';

-- Real columns are filled too.
CREATE FLEXIBLE TABLE public.h (id INT NOT NULL, name VARCHAR(3));
COPY h FROM STDIN PARSER fjsonparser(flatten_arrays=true, key_separator='_', omit_empty_keys=true, suppress_nonalphanumeric_key_chars=true);
{"id":1,"name":"ann","a b":[1,{"c":2}],"gone":""}
{"name":"bo"}
\.
COPY h (id, name AS MapLookup(__raw__, 'n')) FROM STDIN PARSER KafkaJSONParser(flatten_maps=false);
{"id":2,"n":"bo","o":{"p":1}}
\.
COPY h FROM STDIN;
3|cy
\.
SELECT * FROM h;
SELECT COMPUTE_FLEXTABLE_KEYS_AND_BUILD_VIEW('public.h');
SELECT * FROM h_view;
CREATE FLEX TABLE IF NOT EXISTS h();
DROP TABLE h;
DROP TABLE tweets;
\d
-- Embedded only:
SELECT count(*) FROM duckdb_sequences();
