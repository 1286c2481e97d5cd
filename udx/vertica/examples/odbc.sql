-- :connect is any database that takes a SELECT with no FROM.
\set query '''SELECT 1 AS id, 10 AS size UNION ALL SELECT 2, 20 UNION ALL SELECT 3, 30'''
CREATE LOCAL TEMPORARY TABLE copied (id INT, size INT) ON COMMIT PRESERVE ROWS;
\o /dev/null
COPY copied WITH SOURCE ODBCSource() PARSER ODBCLoader(connect=:connect, query=:query);
\o
SELECT COUNT(*), SUM(size) FROM copied;

CREATE EXTERNAL TABLE penstock.example (id INT, size INT)
    AS COPY WITH SOURCE ODBCSource() PARSER ODBCLoader(connect=:connect, query=:query);
SELECT size FROM penstock.example WHERE id > 2;
-- The loader cannot push this one, so the answer is right only if the server applies it again.
SELECT size FROM penstock.example WHERE ABS(id - 3) = 1;
ALTER SESSION SET UDPARAMETER FOR ODBCLoaderLib override_query = 'SELECT 4 AS id, 40 AS size';
SELECT id, size FROM penstock.example;
DROP TABLE penstock.example;
