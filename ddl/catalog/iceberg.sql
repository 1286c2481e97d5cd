-- What the first catalog of the type iceberg adds to the schema penstock_catalog, for which :schema stands.

-- What loads have committed for Iceberg tables, until it is published.
CREATE TABLE IF NOT EXISTS :schema.iceberg_changes (
    id VARCHAR PRIMARY KEY,
    catalog_name VARCHAR NOT NULL,
    table_namespace VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    table_uuid VARCHAR NOT NULL,
    -- Greater than that of each change to the table which its transaction could see.
    change_number BIGINT NOT NULL,
    -- The batch that will publish it, once one has claimed it.
    batch BIGINT,
    -- create, alter, truncate or append.
    kind VARCHAR NOT NULL,
    row_count BIGINT NOT NULL,
    -- As JSON: the first metadata, the new fields, or the data files with their statistics.
    change VARCHAR NOT NULL
);
CREATE INDEX IF NOT EXISTS iceberg_changes_in_order ON :schema.iceberg_changes (table_uuid, change_number);

-- The last batch of each table. The table has its number and its token in a property once it is published there.
CREATE TABLE IF NOT EXISTS :schema.iceberg_publications (
    catalog_name VARCHAR,
    table_uuid VARCHAR,
    batch BIGINT NOT NULL DEFAULT 0,
    -- Random, so that a database which has gone back in time cannot take another batch of that number for its own.
    token VARCHAR NOT NULL DEFAULT '',
    is_published BOOLEAN NOT NULL DEFAULT true,
    -- Milliseconds since 1970, by this database's clock.
    claimed_at BIGINT NOT NULL DEFAULT 0,
    cleaned_at BIGINT NOT NULL,
    -- Why the table takes no load until a person has acted.
    problem VARCHAR,
    PRIMARY KEY (catalog_name, table_uuid)
);

-- The tables of catalogs that have no uri. Iceberg's JDBC catalog reads and writes these two.
CREATE TABLE IF NOT EXISTS :schema.iceberg_tables (
    catalog_name VARCHAR(255),
    table_namespace VARCHAR(255),
    table_name VARCHAR(255),
    metadata_location VARCHAR(1000),
    previous_metadata_location VARCHAR(1000),
    iceberg_type VARCHAR(5),
    PRIMARY KEY (catalog_name, table_namespace, table_name)
);

CREATE TABLE IF NOT EXISTS :schema.iceberg_namespace_properties (
    catalog_name VARCHAR(255),
    namespace VARCHAR(255),
    property_key VARCHAR(255),
    property_value VARCHAR(1000),
    PRIMARY KEY (catalog_name, namespace, property_key)
);
