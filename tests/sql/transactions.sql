CREATE TABLE t (id INT PRIMARY KEY);
COMMIT;

COPY t FROM STDIN REJECTED DATA AS TABLE r NO COMMIT;
1
x
\.
INSERT INTO t VALUES (2);
ROLLBACK;
SELECT (SELECT count(*) FROM t) AS rows, (SELECT count(*) FROM information_schema.tables WHERE table_name = 'r') AS reject_tables;

COPY t FROM STDIN NO COMMIT;
3
\.
COMMIT;
ROLLBACK;

BEGIN;
COPY t FROM STDIN;
4
\.
ROLLBACK;

-- The engine would report success for this COMMIT, and save nothing.
COPY t FROM STDIN NO COMMIT;
5
\.
INSERT INTO t VALUES (3);
SELECT 1;
COMMIT;

BEGIN;
INSERT INTO t VALUES (6);
COPY t FROM STDIN ABORT ON ERROR;
x
\.
END;

-- What follows a failed load must not commit in its place.
COPY t FROM 'no such file' NO COMMIT;
INSERT INTO t VALUES (7);
ROLLBACK;

SELECT * FROM t;
