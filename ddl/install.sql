-- Registers the UDx library in Vertica. `make install` runs it; by hand:
--   vsql -v library="'/path/to/libpenstock.so'" -v fencing=FENCED -f ddl/install.sql

\set ON_ERROR_STOP on

-- The first two names are those of the libraries that this one replaces, and that sessions name.
CREATE OR REPLACE LIBRARY JsonLib AS :library LANGUAGE 'C++';
CREATE OR REPLACE LIBRARY ODBCLoaderLib AS :library LANGUAGE 'C++';
CREATE OR REPLACE LIBRARY PenstockLib AS :library LANGUAGE 'C++';

CREATE OR REPLACE FUNCTION JsonQuery AS LANGUAGE 'C++' NAME 'JsonQueryFactory' LIBRARY JsonLib :fencing;
CREATE OR REPLACE FUNCTION JsonQuery AS LANGUAGE 'C++' NAME 'JsonQueryLongFactory' LIBRARY JsonLib :fencing;
CREATE OR REPLACE FUNCTION JsonQueryString AS LANGUAGE 'C++' NAME 'JsonQueryStringFactory' LIBRARY JsonLib :fencing;
CREATE OR REPLACE FUNCTION JsonQueryString AS LANGUAGE 'C++' NAME 'JsonQueryStringLongFactory' LIBRARY JsonLib :fencing;
CREATE OR REPLACE FUNCTION JsonQueryUnquoted AS LANGUAGE 'C++' NAME 'JsonQueryUnquotedFactory' LIBRARY JsonLib :fencing;
CREATE OR REPLACE FUNCTION JsonQueryUnquoted AS LANGUAGE 'C++' NAME 'JsonQueryUnquotedLongFactory' LIBRARY JsonLib :fencing;
CREATE OR REPLACE TRANSFORM FUNCTION JsonArrayUnnest AS LANGUAGE 'C++' NAME 'JsonArrayUnnestFactory' LIBRARY JsonLib :fencing;
CREATE OR REPLACE TRANSFORM FUNCTION JsonArrayUnnest AS LANGUAGE 'C++' NAME 'JsonArrayUnnestLongFactory' LIBRARY JsonLib :fencing;
CREATE OR REPLACE TRANSFORM FUNCTION JsonArrayUnnestStrings AS LANGUAGE 'C++' NAME 'JsonArrayUnnestStringsFactory' LIBRARY JsonLib :fencing;
CREATE OR REPLACE TRANSFORM FUNCTION JsonArrayUnnestStrings AS LANGUAGE 'C++' NAME 'JsonArrayUnnestStringsLongFactory' LIBRARY JsonLib :fencing;
CREATE OR REPLACE TRANSFORM FUNCTION JsonArrayUnnestUnquoted AS LANGUAGE 'C++' NAME 'JsonArrayUnnestUnquotedFactory' LIBRARY JsonLib :fencing;
CREATE OR REPLACE TRANSFORM FUNCTION JsonArrayUnnestUnquoted AS LANGUAGE 'C++' NAME 'JsonArrayUnnestUnquotedLongFactory' LIBRARY JsonLib :fencing;

CREATE OR REPLACE SOURCE ODBCSource AS LANGUAGE 'C++' NAME 'ODBCSourceFactory' LIBRARY ODBCLoaderLib :fencing;
CREATE OR REPLACE PARSER ODBCLoader AS LANGUAGE 'C++' NAME 'ODBCLoaderFactory' LIBRARY ODBCLoaderLib :fencing;

CREATE OR REPLACE FILTER WasmFilter AS LANGUAGE 'C++' NAME 'WasmFilterFactory' LIBRARY PenstockLib :fencing;
CREATE OR REPLACE PARSER WasmParser AS LANGUAGE 'C++' NAME 'WasmParserFactory' LIBRARY PenstockLib :fencing;
CREATE OR REPLACE FUNCTION WasmFunction AS LANGUAGE 'C++' NAME 'WasmFunctionFactory' LIBRARY PenstockLib :fencing;
CREATE OR REPLACE TRANSFORM FUNCTION WasmTransform AS LANGUAGE 'C++' NAME 'WasmTransformFactory' LIBRARY PenstockLib :fencing;

-- The server has filters of these names, which stay as they are.
CREATE SCHEMA IF NOT EXISTS penstock;
CREATE OR REPLACE FILTER penstock.KafkaInsertDelimiters AS LANGUAGE 'C++' NAME 'KafkaInsertDelimitersFactory' LIBRARY PenstockLib :fencing;
CREATE OR REPLACE FILTER penstock.KafkaInsertLengths AS LANGUAGE 'C++' NAME 'KafkaInsertLengthsFactory' LIBRARY PenstockLib :fencing;
