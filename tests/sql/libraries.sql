-- The fixtures hold Keep (a filter), Pairs (a parser), WordCount (a function) and Narrow (a rewriter).
CREATE LIBRARY keep AS 'fixtures/filter/filter.wasm';
CREATE LIBRARY public.words AS 'fixtures/function/function.wasm' LANGUAGE 'WASM' LIMITS (memory='64MB', time=INTERVAL '2 seconds');
SELECT lib_name, lib_version, sdk_version, length(sha256), memory_limit, time_limit, poison_limit FROM user_libraries ORDER BY 1;
SELECT * FROM v_catalog.user_functions ORDER BY 2;
SHOW TABLES;

-- A file's lines are messages to a filter, and SKIP comes before it.
CREATE TABLE t (id INT, note VARCHAR, words INT);
COPY t (id, note, words AS WordCount(note)) FROM STDIN FILTER Keep(text='error') SKIP 1;
id|note
1|an error here
2|fine
x|error
\.
SELECT *, wordcount(id) AS of_number, WordCount(NULL) AS of_null, WordCount('a,b' USING PARAMETERS separator=',') FROM t;
SELECT WordCount();
SELECT WordCount('a' USING PARAMETERS seperator=',');
SELECT WordCount('a' USING PARAMETERS separator=note) FROM t;
SELECT WordCount('a' USING PARAMETERS separator=ENV('PENSTOCK_NOT_SET'));
COPY t FROM 'x' FILTER Keep(text=FILE('missing'));
COPY t FROM 'x' FILTER WordCount();
COPY t (id, note AS JsonArrayUnnest('[1]')) FROM 'x';

-- Other names.
CREATE FILTER Keep AS LANGUAGE 'WASM' NAME 'Keep' LIBRARY keep;
CREATE FILTER Grep AS LANGUAGE 'WASM' NAME 'keep' LIBRARY keep NOT FENCED;
CREATE FUNCTION wc AS NAME 'WordCount' LIBRARY words;
SELECT wc('one two');
CREATE FUNCTION Grep AS NAME 'WordCount' LIBRARY words;
CREATE FUNCTION IF NOT EXISTS Grep AS NAME 'WordCount' LIBRARY words;
CREATE FUNCTION upper AS NAME 'WordCount' LIBRARY words;
CREATE OR REPLACE FUNCTION JsonQuery AS NAME 'WordCount' LIBRARY words;
CREATE FUNCTION "a b" AS NAME 'WordCount' LIBRARY words;
CREATE PARSER p AS NAME 'Keep' LIBRARY keep;
CREATE TRANSFORM FUNCTION p AS NAME 'Nothing' LIBRARY words;
CREATE FILTER f AS NAME 'Keep' LIBRARY kep;
CREATE FILTER f AS LANGUAGE 'C++' NAME 'Keep' LIBRARY keep;
CREATE SOURCE s AS NAME 'S' LIBRARY keep;

-- A second copy keeps off the first one's names.
CREATE LIBRARY words AS 'fixtures/function/function.wasm';
CREATE LIBRARY IF NOT EXISTS words AS 'missing';
CREATE LIBRARY again AS 'fixtures/function/function.wasm';
CREATE LIBRARY other.l AS 'x';
CREATE LIBRARY l AS 'x' DEPENDS 'y';
CREATE LIBRARY l AS 'missing.wasm';

-- Replacing keeps limits and other names, and is refused if one would lose its function.
CREATE OR REPLACE LIBRARY words AS 'fixtures/function/function.wasm' LIMITS (poison=3);
ALTER LIBRARY words AS 'fixtures/parser/parser.wasm';
ALTER LIBRARY words LIMITS (memroy='1GB');
ALTER LIBRARY words LIMITS (memory='5GB');
ALTER LIBRARY words LIMITS (time=5);
ALTER LIBRARY nothing LIMITS (poison=1);
SELECT wc('a b c'), memory_limit, poison_limit FROM user_libraries WHERE lib_name = 'words';

-- All of it belongs to the transaction.
BEGIN;
DROP LIBRARY words CASCADE;
CREATE LIBRARY pairs AS 'fixtures/parser/parser.wasm';
CREATE FUNCTION fresh AS NAME 'WordCount' LIBRARY again;
SELECT fresh('a b'), list(function_name ORDER BY function_name) FROM user_functions;
SELECT fresh('a b c');
ROLLBACK;
SELECT wc('a'), list(function_name ORDER BY function_name) FROM user_functions;
SELECT fresh('a b');

-- DuckDB's macros share two statements.
CREATE FUNCTION twice(x) AS 2 * x;
CREATE FUNCTION twice AS NAME 'WordCount' LIBRARY words;
DROP FUNCTION twice;
DROP FILTER wc;
DROP FUNCTION wc(VARCHAR);
DROP PARSER IF EXISTS nothing;
DROP LIBRARY keep;
DROP FILTER Grep();
DROP LIBRARY keep;
DROP LIBRARY IF EXISTS keep;
COPY t FROM 'x' FILTER Keep(text='a');
DROP LIBRARY words;
SELECT WordCount('a');
SELECT lib_name, (SELECT count(*) FROM penstock_catalog.components) AS components FROM user_libraries;
