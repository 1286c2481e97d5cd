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

-- Where each incremental load goes on. A load changes its row in its own transaction, and only where
-- offset_version is still what it read.
CREATE TABLE penstock_catalog.checkpoints (
    -- The schema and the name of the table that is loaded, each in double quotes.
    owner VARCHAR,
    -- What its connector calls the part of a source. For ODBC it is a digest of the database, the query and the column.
    split VARCHAR,
    -- It grows by the rows of each load, and is -2 before the first.
    next_offset BIGINT NOT NULL DEFAULT -2,
    offset_version BIGINT NOT NULL DEFAULT 0,
    -- What only the connector can read. For ODBC it is the watermark.
    token VARCHAR,
    is_given BOOLEAN NOT NULL DEFAULT true,
    first_offset BIGINT,
    PRIMARY KEY (owner, split)
);
