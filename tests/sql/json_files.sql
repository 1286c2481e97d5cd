CREATE TABLE t (id INT, "user.name" VARCHAR, tags ARRAY[VARCHAR], other VARCHAR);
-- Lines, values one after another, and arrays of records.
COPY t FROM STDIN PARSER FJSONPARSER();
{"ID":1,"user":{"name":"ann"},"tags":["a","b"],"other":{"k": [1]}}
{"id":2}{"id":3} {"id":
  4}
[{"id":5}, {"id":6}] []
\.
SELECT * FROM t;
TRUNCATE t;
-- A malformed record takes no neighbour along.
COPY t FROM STDIN PARSER FJSONPARSER() REJECTED DATA AS TABLE r;
{"id":1}
{"id":
{"id":3}
oops
17 {"id":99}
{
  "id": x,
  "tags": [
    {"id":98}
  ]
}
{"id":5,"tags":"none"}
[
  {"id":6},
  {"id":7,,},
  8,
  {"id":9}
]
{"id":10
\.
SELECT string_agg(id::VARCHAR, ', ') AS ids FROM t;
SELECT row_number, replace(rejected_data, chr(10), '~') AS data, rejected_reason FROM r;
COPY t FROM STDIN PARSER FJSONPARSER();
[{"id":1},
 {"id":2}
\.
COPY t FROM STDIN PARSER FJSONPARSER(record_terminator=';', reject_on_materialized_type_error=true, reject_on_duplicate=true);
{"id":11};{"id":?};{"id":"x"};{"id":1,"id":2};{"id":12}
\.
TRUNCATE t;
COPY t FROM STDIN PARSER FJSONPARSER(start_point='rows');
{"id":0,"rows":[{"id":1},{"id":2}],"more":{"rows":{"id":3}}}
{"id":4}
\.
COPY t FROM STDIN PARSER FJSONPARSER(start_point='rows', start_point_occurrence=2);
{"rows":[{"id":5}],"more":{"rows":[{"id":6}]}}
\.
SELECT string_agg(id::VARCHAR, ', ') AS ids FROM t;
-- The pitfalls: digits, repeated keys, case and NUL.
CREATE TABLE p (v NUMERIC(20,2), a INT, city VARCHAR);
COPY p FROM STDIN PARSER FJSONPARSER();
{"v":9007199254740993.25,"a":1,"a":2,"CITY":"Oslo"}
{"a":3,"city":"a\u0000b"}
\.
SELECT v, a, to_json(city) AS city FROM p;
