-- The catalog on DuckDB, in format version 5, that of the first release. The upgrades follow it.

-- Not `penstock`: DuckDB names a database after its file, and the default file is penstock.duckdb.
CREATE SCHEMA penstock_catalog;

-- The format of everything that Penstock stores. A release refuses a newer one than it knows.
CREATE TABLE penstock_catalog.format_version (version BIGINT NOT NULL);
INSERT INTO penstock_catalog.format_version VALUES (5);

-- Libraries. Names are matched in any case, so each key is a name in lower case.

CREATE TABLE penstock_catalog.libraries (
    key VARCHAR PRIMARY KEY,
    name VARCHAR NOT NULL,
    digest VARCHAR NOT NULL,
    -- What the component says of itself, as JSON.
    description VARCHAR NOT NULL,
    contract VARCHAR NOT NULL,
    file_name VARCHAR NOT NULL,
    size BIGINT NOT NULL,
    created_at TIMESTAMPTZ NOT NULL,
    memory_limit BIGINT NOT NULL,
    total_memory_limit BIGINT NOT NULL,
    time_limit_ms BIGINT NOT NULL,
    returned_limit BIGINT NOT NULL,
    output_limit BIGINT NOT NULL,
    poison_limit BIGINT NOT NULL
);

-- Apart, so that reading the list of libraries reads no code.
CREATE TABLE penstock_catalog.components (digest VARCHAR PRIMARY KEY, code BLOB NOT NULL);

CREATE TABLE penstock_catalog.functions (
    key VARCHAR PRIMARY KEY,
    name VARCHAR NOT NULL,
    library_key VARCHAR NOT NULL,
    -- The library's own name for it.
    exported_name VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    -- These repeat the description, for the view.
    arguments VARCHAR NOT NULL,
    parameters VARCHAR NOT NULL,
    summary VARCHAR NOT NULL,
    is_volatile BOOLEAN NOT NULL,
    is_strict BOOLEAN NOT NULL
);

CREATE VIEW penstock_catalog.user_libraries AS
SELECT 'public' AS schema_name, name AS lib_name, file_name AS lib_file_name,
       description ->> 'version' AS lib_version, contract AS sdk_version, digest AS sha256, size,
       created_at, memory_limit, total_memory_limit, to_milliseconds(time_limit_ms) AS time_limit,
       returned_limit, output_limit, poison_limit
FROM penstock_catalog.libraries;

CREATE VIEW penstock_catalog.user_functions AS
SELECT 'public' AS schema_name, functions.name AS function_name,
       'User Defined ' || CASE kind WHEN 'scalar' THEN 'Function' WHEN 'table' THEN 'Transform'
           ELSE upper(kind[1]) || kind[2:] END AS procedure_type,
       arguments AS function_argument_type, parameters AS function_parameters,
       format('Class ''{}'' in Library ''public.{}''', exported_name, libraries.name) AS function_definition,
       CASE WHEN is_volatile THEN 'volatile' ELSE 'immutable' END AS volatility, is_strict,
       true AS is_fenced, summary AS comment, libraries.name AS lib_name
FROM penstock_catalog.functions JOIN penstock_catalog.libraries ON library_key = libraries.key;

-- A row for each load that has committed. Its names are those of Vertica's view.

CREATE TABLE penstock_catalog.load_streams (
    session_id VARCHAR NOT NULL,
    transaction_id BIGINT NOT NULL,
    statement_id BIGINT NOT NULL,
    stream_name VARCHAR,
    schema_name VARCHAR NOT NULL,
    table_name VARCHAR NOT NULL,
    load_start TIMESTAMPTZ NOT NULL,
    load_duration_ms BIGINT NOT NULL,
    is_executing BOOLEAN NOT NULL,
    accepted_row_count BIGINT NOT NULL,
    rejected_row_count BIGINT NOT NULL,
    input_file_size_bytes BIGINT
);

-- Resource pools, which give a scheduler its lanes. NULL leaves a number to the scheduler.

CREATE TABLE penstock_catalog.resource_pools (
    -- In lower case.
    name VARCHAR PRIMARY KEY,
    plannedconcurrency BIGINT,
    maxconcurrency BIGINT,
    executionparallelism BIGINT
);
INSERT INTO penstock_catalog.resource_pools (name) VALUES ('general');

-- Notifiers, what they are told of, and their TLS. Every name is in lower case.

CREATE TABLE penstock_catalog.notifiers (
    name VARCHAR PRIMARY KEY,
    action VARCHAR,
    is_enabled BOOLEAN NOT NULL DEFAULT true,
    max_memory_bytes BIGINT,
    max_payload_bytes BIGINT,
    check_committed BOOLEAN NOT NULL DEFAULT false,
    identifier VARCHAR,
    tls_configuration VARCHAR,
    tls_mode VARCHAR,
    -- As it may be shown. The value itself is in stored_values.
    parameters VARCHAR
);

CREATE TABLE penstock_catalog.notifier_policies (
    -- As the manual spells it.
    component VARCHAR,
    notifier VARCHAR,
    channel VARCHAR,
    PRIMARY KEY (component, notifier, channel)
);

CREATE TABLE penstock_catalog.cryptographic_keys (
    name VARCHAR PRIMARY KEY,
    type VARCHAR,
    -- As it may be shown.
    key VARCHAR
);

CREATE TABLE penstock_catalog.certificates (
    name VARCHAR PRIMARY KEY,
    is_ca BOOLEAN NOT NULL DEFAULT false,
    private_key VARCHAR,
    signed_by VARCHAR,
    -- As it may be shown.
    certificate_text VARCHAR
);

CREATE TABLE penstock_catalog.tls_configurations (
    name VARCHAR PRIMARY KEY,
    certificate VARCHAR,
    cipher_suites VARCHAR,
    mode VARCHAR NOT NULL DEFAULT 'VERIFY_FULL'
);

CREATE TABLE penstock_catalog.tls_authorities (
    configuration VARCHAR,
    certificate VARCHAR,
    PRIMARY KEY (configuration, certificate)
);

-- The one place where a secret can be. With a reference, 'env' or 'file', the value is only its name.
CREATE TABLE penstock_catalog.stored_values (
    kind VARCHAR,
    name VARCHAR,
    reference VARCHAR,
    value VARCHAR NOT NULL,
    PRIMARY KEY (kind, name)
);
