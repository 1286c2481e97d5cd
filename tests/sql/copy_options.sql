-- Options of single columns.
CREATE TABLE t (d DATE, b VARBINARY, s VARCHAR(3), n INT);
COPY t (d FORMAT 'DD Mon YYYY', b FORMAT 'hex' DELIMITER ';', s ENCLOSED BY '"' NULL 'none' ENFORCELENGTH, n) FROM STDIN;
05 Mar 2024|0x4142;"a|b"|1
06 mar 2024|00ff;none|2
2024-03-07|00;c|3
08 Mar 2024|0g;c|4
09 Mar 2024|00;long|5
\.
COPY t COLUMN OPTION (b FORMAT 'octal', d FORMAT 'YYYY') FROM STDIN;
1999|101102|x|6
\.
COPY t COLUMN OPTION (b FORMAT 'bitstream') FROM STDIN;
|100000101000010|y|7
\.
SELECT * FROM t;
SELECT GET_NUM_ACCEPTED_ROWS(), GET_NUM_REJECTED_ROWS();
COPY t (n FORMAT 'YYYY') FROM 'x';
COPY t (d FORMAT 'YYYY-QQ-X') FROM 'x';
COPY t (n, s AS 'a') COLUMN OPTION (s NULL 'x') FROM 'x';
COPY t (s TRIM ' ') FROM 'x';
COPY t (s NULL 'x') FROM 'x' PARSER FJSONPARSER();

-- Fixed widths.
CREATE TABLE w (id INT, name VARCHAR, code VARCHAR);
COPY w (id TRIM '0', name, code NULL '-') FROM STDIN FIXEDWIDTH COLSIZES (4, 5, 2) TRIM ' ' SKIP BYTES 3 SKIP 1;
HDRskipped
0100ann  NO
   2     --
3 too short
   4bo
\.
COPY w FROM STDIN FIXEDWIDTH COLSIZES (1, 2, 1) RECORD TERMINATOR '';
5abc6def
\.
SELECT id, '<' || name || '>' AS name, code FROM w;
COPY w FROM STDIN FIXEDWIDTH COLSIZES (1, 2);
\.
COPY w FROM 'x' FIXEDWIDTH COLSIZES (1, 2, 3) DELIMITER ',';
COPY w FROM 'x' SKIP BYTES 1;

-- Defaults, identities, and NOT NULL after an expression.
CREATE SCHEMA shop;
CREATE TABLE shop.o (id IDENTITY(10, 5), item VARCHAR NOT NULL, state VARCHAR DEFAULT 'new', size INT NOT NULL DEFAULT 1);
COPY shop.o (item) FROM STDIN STREAM NAME 'first';
a
b
\.
COPY shop.o FROM STDIN;
c||2
\.
COPY shop.o (word FILLER VARCHAR, item AS nullif(word, '?'), size AS length(word)) FROM STDIN REJECTED DATA AS TABLE r;
dd
?
eee
\.
COPY shop.o (word FILLER VARCHAR, item AS nullif(word, '?')) FROM STDIN ABORT ON ERROR;
?
\.
COPY shop.o (id, item) FROM 'x';
SELECT * FROM shop.o;
SELECT row_number, rejected_data, rejected_reason FROM r;
SELECT stream_name, schema_name, accepted_row_count, rejected_row_count, is_executing FROM v_monitor.load_streams WHERE table_name = 'o';
CREATE TEMP TABLE auto (n AUTO_INCREMENT, s VARCHAR);
INSERT INTO auto (s) VALUES ('a'), ('b');
SELECT * FROM auto;
DROP TABLE shop.o;
DROP TABLE auto;
-- Embedded only:
SELECT count(*) FROM duckdb_sequences();
-- On both:

-- The order of a date, and the mark of a number.
CREATE TABLE e (d DATE, x NUMERIC(8,2), f FLOAT);
COPY e FROM STDIN DELIMITER ';';
03/14/2026;1,5;1
03/14/2026;1.5;1
03/04/2026;1.5;1
25/12/2026;1;1
\.
COPY e FROM STDIN DELIMITER ';' DATE ORDER 'DMY' DECIMAL MARK ',';
03/04/2026;1.234,5;-0,25
25.12.26;1 000;1,5e3
2026-04-03;1.5;1
12/25/2026;1;1
\.
COPY e FROM STDIN DELIMITER ';' DATE ORDER 'MDY' DECIMAL MARK '.';
03/04/2026;1,234.5;1
\.
SELECT * FROM e;
COPY e FROM 'x' DATE ORDER 'YDM';
COPY e FROM 'x' DECIMAL MARK ',' PARSER FJSONPARSER();
COPY e FROM 'x' ENCODING 'klingon';

-- Embedded only:
-- Nested values.
CREATE TABLE n (tags ARRAY[VARCHAR], at_ ROW(x INT, days ARRAY[DATE]), m MAP(VARCHAR, INT));
COPY n FROM STDIN;
[red, green,null]|{"X":1,"days":["2024-03-01",null],"other":2}|{"a":1}
["a,b"]||{}
[]|{"x":1.5}|
plain||
\.
SELECT * FROM n;
