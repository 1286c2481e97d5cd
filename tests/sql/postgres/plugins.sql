CREATE LIBRARY keep AS 'fixtures/filter/filter.wasm';
CREATE LIBRARY words AS 'fixtures/function/function.wasm' LIMITS (memory='64MB', time=INTERVAL '2 seconds');
SELECT lib_name, lib_version, memory_limit, time_limit FROM user_libraries ORDER BY 1;
SELECT function_name, procedure_type, function_definition FROM v_catalog.user_functions ORDER BY 1;

CREATE TABLE t (id INT, note VARCHAR, words INT);
CREATE FUNCTION wc AS NAME 'WordCount' LIBRARY words;
COPY t (id, note, words AS wc(note USING PARAMETERS separator=' ')) FROM STDIN FILTER Keep(text='error');
1|an error here
2|fine
\.
SELECT * FROM t;
SELECT wc(note) FROM t;

-- A library is part of its transaction.
BEGIN;
DROP LIBRARY words CASCADE;
ROLLBACK;
COPY t (note, words AS wc(note)) FROM STDIN;
two words
\.
DROP LIBRARY words CASCADE;
COPY t (note, words AS wc(note)) FROM 'x';
SELECT sum(words), (SELECT count(*) FROM penstock_catalog.components) FROM t;
