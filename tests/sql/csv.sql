CREATE TABLE t (id INT, full_name VARCHAR(8), born DATE);
COPY t FROM STDIN PARSER FCSVPARSER() ALLOW (CUT, NULL);
Born, "Full Name" ,ID,Ignored
2001-02-03, "a, ""b""" ,1,x

,  c\d  ,2,
"","",three,
2001-02-03,a much longer name,4,x
1,2
\.
SELECT id, '<' || full_name || '>' AS name, born FROM t;
TRUNCATE t;
COPY t FROM STDIN PARSER FCSVPARSER(type='traditional', delimiter=';', trim=false, skip=1, null='n/a', trailing_nullcols=true,
    reject_on_materialized_type_error=true, enforce_length=true);
Report of March
id;full_name
1; a\;b
2;n/a
3
x;y
4;a much longer name
\.
COPY t FROM STDIN PARSER FCSVPARSER(header=false, reject_on_empty_key=true);
5,e,2005-05-05
6,,2006-06-06
\.
SELECT id, '<' || full_name || '>' AS name, born FROM t;
COPY t FROM STDIN PARSER FCSVPARSER();
Report of March
id,full_name
\.
COPY t FROM STDIN PARSER FCSVPARSER(reject_on_duplicate=true);
id,ID
\.
COPY t FROM STDIN PARSER FCSVPARSER(type='excel');
\.
CREATE FLEX TABLE f();
COPY f FROM STDIN PARSER FCSVPARSER();
a,,A
1,,""
\.
COPY f FROM STDIN PARSER FCSVPARSER(header=false, omit_empty_keys=true);
x,,z
\.
SELECT * FROM f;
