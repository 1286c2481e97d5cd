-- Each file here brings the catalog to the format version of its name. A released one never changes.

CREATE SCHEMA IF NOT EXISTS public;

-- Not `penstock`: DuckDB names a database after its file, and the default file is penstock.duckdb.
CREATE SCHEMA penstock_catalog;

-- The format of everything that Penstock stores. A release refuses a newer one than it knows.
CREATE TABLE penstock_catalog.format_version (version BIGINT NOT NULL);
INSERT INTO penstock_catalog.format_version VALUES (1);
