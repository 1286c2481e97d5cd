-- On PostgreSQL, postgres-6.sql follows this script.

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
