-- Lets :grantee call the functions of the UDx library. `make grant_permissions` runs it.
-- ODBCLoader is left out: whoever may use it can reach any data source of the server's account.

\set ON_ERROR_STOP on

GRANT USAGE ON LIBRARY JsonLib TO :grantee;
GRANT USAGE ON LIBRARY PenstockLib TO :grantee;
GRANT USAGE ON SCHEMA penstock TO :grantee;

GRANT EXECUTE ON FUNCTION JsonQuery(VARCHAR, VARCHAR) TO :grantee;
GRANT EXECUTE ON FUNCTION JsonQuery(LONG VARCHAR, VARCHAR) TO :grantee;
GRANT EXECUTE ON FUNCTION JsonQueryString(VARCHAR, VARCHAR) TO :grantee;
GRANT EXECUTE ON FUNCTION JsonQueryString(LONG VARCHAR, VARCHAR) TO :grantee;
GRANT EXECUTE ON FUNCTION JsonQueryUnquoted(VARCHAR, VARCHAR) TO :grantee;
GRANT EXECUTE ON FUNCTION JsonQueryUnquoted(LONG VARCHAR, VARCHAR) TO :grantee;
GRANT EXECUTE ON TRANSFORM FUNCTION JsonArrayUnnest(VARCHAR) TO :grantee;
GRANT EXECUTE ON TRANSFORM FUNCTION JsonArrayUnnest(LONG VARCHAR) TO :grantee;
GRANT EXECUTE ON TRANSFORM FUNCTION JsonArrayUnnestStrings(VARCHAR) TO :grantee;
GRANT EXECUTE ON TRANSFORM FUNCTION JsonArrayUnnestStrings(LONG VARCHAR) TO :grantee;
GRANT EXECUTE ON TRANSFORM FUNCTION JsonArrayUnnestUnquoted(VARCHAR) TO :grantee;
GRANT EXECUTE ON TRANSFORM FUNCTION JsonArrayUnnestUnquoted(LONG VARCHAR) TO :grantee;

GRANT EXECUTE ON FILTER WasmFilter() TO :grantee;
GRANT EXECUTE ON PARSER WasmParser() TO :grantee;
GRANT EXECUTE ON FUNCTION WasmFunction() TO :grantee;
GRANT EXECUTE ON TRANSFORM FUNCTION WasmTransform() TO :grantee;
GRANT EXECUTE ON FILTER penstock.KafkaInsertDelimiters() TO :grantee;
GRANT EXECUTE ON FILTER penstock.KafkaInsertLengths() TO :grantee;
