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
