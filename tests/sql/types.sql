SET TimeZone = 'America/Denver';
CREATE TABLE t (b BOOLEAN, i INT, f FLOAT, n NUMERIC(20,2), s VARCHAR(6), v VARBINARY(4), d DATE, t TIME, tz TIMETZ,
                ts TIMESTAMP, tstz TIMESTAMPTZ, iv INTERVAL, u UUID);
COPY t FROM STDIN REJECTED DATA AS TABLE r;
yes|9223372036854775807|16777217|9007199254740993.25|日本|é|2024-03-01|23:59:59.999999|04:05+05:30|9999-12-31 23:59:59.999999|2024-07-01 12:00|1 02:03:04.5|FFEEDDCC-0000-4000-8000-000000000001
0|-9223372036854775808|-1e-300|-.5|a|b|1/18/1999|4:05 pm|04:05:06Z|1 Jan 0001|2024-07-01T12:00:00 Asia/Tokyo|1-2|00000000000040008000000000000001
||NaN||||infinity|||-infinity|||
maybe||||||||||||
|1.5|||||||||||
|9223372036854775808|||||||||||
||1e999||||||||||
|||1e18|||||||||
||||||2023-02-29||||||
|||||||25:00|||||
||||||||noon||||
|||||||||yesterday|||
||||||||||2024-07-01 12:00 Mars/Olympus||
|||||||||||1 fortnight|
||||||||||||123
\.
SELECT * FROM t;
SELECT row_number, rejected_reason FROM r;

-- Embedded only:
SET TimeZone = 'PST';
COPY t (tstz) FROM STDIN;
2024-07-01 12:00
\.

-- On both:
-- What is allowed to change on the way in is counted.
CREATE TABLE changed (s VARCHAR(4), c CHAR(3), p BINARY(3), n NUMERIC(4,1), d DATE, ts TIMESTAMP);
COPY changed FROM STDIN ALLOW (CUT, ROUND);
日本語|ab    |a|1.25|2024-03-01 10:00|2024-03-01 10:00+02
abcde|abcd|abcd|1.20|2024-03-01|2024-03-01 10:00Z
too long, but rejected|||x||
\.
SELECT * FROM changed;
COPY changed (s) FROM STDIN ENFORCELENGTH;
abcde
abcd
\.

-- Embedded only:
-- The engine's own types keep their ranges.
CREATE TABLE native (small INT2, byte UTINYINT, big UBIGINT, j JSON, required INT NOT NULL, twice INT AS (required * 2));
COPY native FROM STDIN REJECTED DATA AS TABLE native_rejected;
-32768|255|18446744073709551615|{"a": [1]}|1
32768||||1
|-1|||1
||1.5||1
|||{"a"|1
||||
\.
SELECT * FROM native;
SELECT row_number, rejected_reason FROM native_rejected ORDER BY 1;
