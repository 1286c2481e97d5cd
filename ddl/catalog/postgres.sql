-- The catalog on PostgreSQL, in format version 5, that of the first release. The upgrades follow it.

-- IF NOT EXISTS would need the right to create a schema even where there is one.
DO $$ BEGIN
    IF to_regnamespace('penstock_catalog') IS NULL THEN
        CREATE SCHEMA penstock_catalog;
    END IF;
END $$;

CREATE TABLE penstock_catalog.format_version (version BIGINT PRIMARY KEY);
INSERT INTO penstock_catalog.format_version VALUES (5);

-- These have the columns that duckdb.sql describes.
CREATE TABLE penstock_catalog.libraries (
    key VARCHAR PRIMARY KEY,
    name VARCHAR NOT NULL,
    digest VARCHAR NOT NULL,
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

CREATE TABLE penstock_catalog.components (digest VARCHAR PRIMARY KEY, code BYTEA NOT NULL);

CREATE TABLE penstock_catalog.functions (
    key VARCHAR PRIMARY KEY,
    name VARCHAR NOT NULL,
    library_key VARCHAR NOT NULL,
    exported_name VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    arguments VARCHAR NOT NULL,
    parameters VARCHAR NOT NULL,
    summary VARCHAR NOT NULL,
    is_volatile BOOLEAN NOT NULL,
    is_strict BOOLEAN NOT NULL
);

CREATE VIEW penstock_catalog.user_libraries AS
SELECT 'public' AS schema_name, name AS lib_name, file_name AS lib_file_name,
       description::json ->> 'version' AS lib_version, contract AS sdk_version, digest AS sha256, size,
       created_at, memory_limit, total_memory_limit, time_limit_ms * INTERVAL '1 millisecond' AS time_limit,
       returned_limit, output_limit, poison_limit
FROM penstock_catalog.libraries;

CREATE VIEW penstock_catalog.user_functions AS
SELECT 'public' AS schema_name, functions.name AS function_name,
       'User Defined ' || CASE kind WHEN 'scalar' THEN 'Function' WHEN 'table' THEN 'Transform'
           ELSE initcap(kind) END AS procedure_type,
       arguments AS function_argument_type, parameters AS function_parameters,
       format('Class ''%s'' in Library ''public.%s''', exported_name, libraries.name) AS function_definition,
       CASE WHEN is_volatile THEN 'volatile' ELSE 'immutable' END AS volatility, is_strict,
       true AS is_fenced, summary AS comment, libraries.name AS lib_name
FROM penstock_catalog.functions JOIN penstock_catalog.libraries ON library_key = libraries.key;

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
    input_file_size_bytes BIGINT,
    user_name NAME NOT NULL DEFAULT current_user
);

CREATE TABLE penstock_catalog.resource_pools (
    name VARCHAR PRIMARY KEY,
    plannedconcurrency BIGINT,
    maxconcurrency BIGINT,
    executionparallelism BIGINT
);
INSERT INTO penstock_catalog.resource_pools (name) VALUES ('general');

-- What a query calls in place of MapLookup and KafkaOffsets.
CREATE FUNCTION penstock_catalog.map_lookup(raw JSONB, wanted TEXT) RETURNS TEXT
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN raw ? wanted THEN raw ->> wanted WHEN jsonb_typeof(raw) = 'object' THEN
    (SELECT value FROM jsonb_each_text(raw) WHERE lower(key) = lower(wanted) LIMIT 1) END;

CREATE TYPE penstock_catalog.kafka_offset AS (
    ktopic VARCHAR, kpartition BIGINT, start_offset BIGINT, end_offset BIGINT, msg_count BIGINT,
    bytes_read BIGINT, duration INTERVAL, ending VARCHAR, end_msg VARCHAR
);
CREATE FUNCTION penstock_catalog.kafka_offsets() RETURNS SETOF penstock_catalog.kafka_offset
LANGUAGE sql STABLE BEGIN ATOMIC
    SELECT * FROM unnest(nullif(current_setting('penstock.kafka_offsets', true), '')::penstock_catalog.kafka_offset[]);
END;

-- The figures of each process that runs a scheduler, for as long as its backend holds the lease.
CREATE UNLOGGED TABLE penstock_catalog.statuses (
    backend INT,
    lease OID NOT NULL,
    process VARCHAR NOT NULL,
    schedulers JSONB NOT NULL,
    microbatches JSONB NOT NULL,
    user_name NAME DEFAULT current_user,
    PRIMARY KEY (backend, user_name)
);

CREATE VIEW penstock_catalog.live_statuses WITH (security_invoker) AS
SELECT * FROM penstock_catalog.statuses WHERE (backend, lease) IN
    (SELECT pid, classid FROM pg_locks WHERE locktype = 'advisory' AND objid = 0 AND objsubid = 2 AND granted);

CREATE VIEW penstock_catalog.scheduler_status WITH (security_invoker) AS
SELECT figures.*, process FROM penstock_catalog.live_statuses, jsonb_to_recordset(schedulers) AS figures (
    scheduler VARCHAR, instance_name VARCHAR, launched_at TIMESTAMPTZ, lanes BIGINT, frames BIGINT,
    last_frame_seconds FLOAT8, total_frame_seconds FLOAT8
);

CREATE VIEW penstock_catalog.microbatch_status WITH (security_invoker) AS
SELECT scheduler, microbatch, lag, messages_per_second, messages, rows_loaded, rows_rejected, dropped_messages,
       gone_offsets, errors, plugin_seconds::JSON, last_commit, error, process
FROM penstock_catalog.live_statuses, jsonb_to_recordset(microbatches) AS figures (
    scheduler VARCHAR, microbatch VARCHAR, lag BIGINT, messages_per_second FLOAT8, messages BIGINT,
    rows_loaded BIGINT, rows_rejected BIGINT, dropped_messages BIGINT, gone_offsets BIGINT, errors BIGINT,
    plugin_seconds VARCHAR, last_commit TIMESTAMPTZ, error VARCHAR
);

-- Any role can load with the owner's libraries. It sees its own loads and schedulers, and those of the
-- roles that it is a member of; the owner sees all.
GRANT USAGE ON SCHEMA penstock_catalog TO PUBLIC;
GRANT SELECT ON ALL TABLES IN SCHEMA penstock_catalog TO PUBLIC;
GRANT INSERT ON penstock_catalog.load_streams TO PUBLIC;
GRANT INSERT, UPDATE, DELETE ON penstock_catalog.statuses TO PUBLIC;
ALTER TABLE penstock_catalog.load_streams ENABLE ROW LEVEL SECURITY;
ALTER TABLE penstock_catalog.statuses ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON penstock_catalog.load_streams
USING (user_name IN (SELECT rolname FROM pg_roles WHERE pg_has_role(oid, 'MEMBER')));
CREATE POLICY own ON penstock_catalog.statuses
USING (user_name IN (SELECT rolname FROM pg_roles WHERE pg_has_role(oid, 'MEMBER')));

-- Notifiers, what they are told of, and their TLS. Every name is in lower case. They come after the
-- grants, so that only the owner and operators read them.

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
