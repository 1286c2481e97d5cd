-- Takes the UDx library and its functions out of Vertica. `make uninstall` runs it.

\set ON_ERROR_STOP on

DROP LIBRARY IF EXISTS JsonLib CASCADE;
DROP LIBRARY IF EXISTS ODBCLoaderLib CASCADE;
DROP LIBRARY IF EXISTS PenstockLib CASCADE;

-- This fails, and drops nothing, if the schema holds anything else.
DROP SCHEMA IF EXISTS penstock;
