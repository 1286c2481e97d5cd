CREATE TABLE t (id INT, a VARCHAR(20), b VARCHAR(20));
CREATE VIEW shown AS SELECT id, to_json(a) AS a, to_json(b) AS b FROM t;

-- The defaults: a bar, a backslash, an empty field for NULL, and no quotes.
COPY t FROM STDIN;
1|x\|y|"q"
2||a\
b

3|\n\\|trailing|
\.
SELECT * FROM shown;
TRUNCATE t;

COPY t FROM STDIN DELIMITER ',' ENCLOSED BY '"' NULL AS 'nil' SKIP 1 REJECTED DATA AS TABLE r;
id,a,b
1,"D:\\tmp\\",z
2,"say ""hi"", \"bye\"","two
lines"
3,NIL,"nil"
4,,""
"5",in"side,x
6,"a"b,c
7,too few
8,too,many,fields
,empty is not nil,x
9,"open,x
10,is not swallowed,x
\.
SELECT * FROM shown;
SELECT file_name, row_number, to_json(rejected_data) AS data, rejected_data_orig_length, rejected_reason, rejected_by, koffset FROM r;
TRUNCATE t;

COPY t FROM STDIN DELIMITER E'\t' RECORD TERMINATOR E';\n' ESCAPE '^' TRAILING NULLCOLS;
1	a^	b	c\d;e;
2;
\.
COPY t FROM STDIN DELIMITER ',' ENCLOSED BY '"' NO ESCAPE NULL '\N';
3,"c:\",\N
\.
COPY t FROM STDIN DELIMITER ',' ENCLOSED BY '"' ESCAPE '"';
"","a""b",\
\.
SELECT * FROM shown;
TRUNCATE t;

-- A load that fails keeps nothing, and its data is not run as SQL.
COPY t FROM STDIN ABORT ON ERROR;
1|a|b
x|a|b
SELECT 'this is data';
\.
COPY t FROM STDIN REJECTMAX 2;
1|a|b
x|a|b
y|a|b
\.
COPY t FROM STDIN REJECTMAX 2;
2|a|b
x|a|b
\.
SELECT * FROM shown;

COPY t FROM STDIN DELIMITER ',,';
\.
COPY t FROM STDIN DELIMITER ',' ENCLOSED BY ',';
\.
COPY t FROM STDIN NULL '|';
\.
COPY t FROM STDIN RECORD TERMINATOR '';
\.
