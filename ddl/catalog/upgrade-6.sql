-- From format version 5 to 6. On PostgreSQL, upgrade-6-postgres.sql follows. Penstock then moves the watermarks of
-- incremental loads out of the comments of their tables.

-- The values that a load changed because its statement allowed that. NULL in the rows of earlier loads.
ALTER TABLE penstock_catalog.load_streams ADD COLUMN cut_value_count BIGINT;
ALTER TABLE penstock_catalog.load_streams ADD COLUMN rounded_value_count BIGINT;
ALTER TABLE penstock_catalog.load_streams ADD COLUMN null_value_count BIGINT;

-- The secrets that were written into views, macros, external tables and load-specs. Each definition
-- has SECRET('id') in place of the value.
CREATE TABLE penstock_catalog.definition_secrets (
    id VARCHAR,
    -- The schema of the scheduler whose definition it is, in lower case. Empty for any other definition.
    scheduler VARCHAR,
    -- Two hexadecimal digits for each byte.
    value VARCHAR NOT NULL,
    PRIMARY KEY (id, scheduler)
);

-- What each table has been loaded with: a row for each file, partition and query. Other rows name the microbatches
-- that follow a topic into the table, and hold the settings of the loads whose rejects are in it.
-- A load changes its row in its own transaction, and only where
-- offset_version is still what it read.
CREATE TABLE penstock_catalog.checkpoints (
    -- The schema and the name of the table that is loaded, each in double quotes. An external table has its
    -- catalog before them.
    owner VARCHAR,
    -- What its connector calls the part of a source. It starts with its kind, such as file:. For ODBC it
    -- is only a digest of the database, the query and the column.
    split VARCHAR,
    -- The bytes of a file that are loaded, the next offset of a partition, or the rows that a query has given.
    next_offset BIGINT NOT NULL DEFAULT -2,
    offset_version BIGINT NOT NULL DEFAULT 0,
    -- What only the connector can read. For ODBC it is the watermark.
    token VARCHAR,
    is_given BOOLEAN NOT NULL DEFAULT true,
    first_offset BIGINT,
    state VARCHAR,
    -- What tells the table from an earlier one of its name, where other programs can replace it.
    table_identity VARCHAR NOT NULL DEFAULT '',
    PRIMARY KEY (owner, split)
);

-- The states of filters and parsers. Each is a log of changes, and belongs to the row of checkpoints that has its owner and
-- its split. Without that row it does not count.
CREATE TABLE penstock_catalog.plugin_states (
    owner VARCHAR NOT NULL,
    split VARCHAR NOT NULL,
    -- The offset_version of that row when this part was added.
    number BIGINT NOT NULL,
    -- Each key and then its value, after its length in 32 bits, lowest byte first. A length of -1 removes the key.
    changes BYTEA NOT NULL
);

-- What CREATE CATALOG has defined. A type of catalog makes the tables that it needs beside this one.
CREATE TABLE penstock_catalog.external_catalogs (
    -- In lower case.
    name VARCHAR PRIMARY KEY,
    -- The text after TYPE, with SECRET('id') in place of each secret. Those have `catalog ` and the name as their scheduler.
    definition VARCHAR NOT NULL,
    -- The folder from which a relative path in the definition counts.
    folder VARCHAR NOT NULL
);

ALTER TABLE penstock_catalog.libraries ADD COLUMN state_limit BIGINT DEFAULT 67108864;
-- The version that a library is rolled back to, whose code stays in components.
ALTER TABLE penstock_catalog.libraries ADD COLUMN previous_digest VARCHAR;
ALTER TABLE penstock_catalog.libraries ADD COLUMN previous_file_name VARCHAR;

CREATE OR REPLACE VIEW penstock_catalog.user_libraries AS
SELECT 'public' AS schema_name, name AS lib_name, file_name AS lib_file_name,
       description::json ->> 'version' AS lib_version, contract AS sdk_version, digest AS sha256, size,
       created_at, memory_limit, total_memory_limit, time_limit_ms * INTERVAL '1 millisecond' AS time_limit,
       returned_limit, output_limit, poison_limit, state_limit, previous_digest AS previous_sha256
FROM penstock_catalog.libraries;
