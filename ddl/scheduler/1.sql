-- A scheduler's schema, which :schema names. Each file here brings it to the format version of its
-- name, and a released one never changes. Running one again makes only what is missing.
--
-- The stream_ tables have Vertica's columns, and then ours.

CREATE SCHEMA IF NOT EXISTS :schema;

CREATE TABLE IF NOT EXISTS :schema.stream_scheduler (
    version VARCHAR NOT NULL,
    frame_duration INTERVAL NOT NULL DEFAULT '00:05:00',
    resource_pool VARCHAR NOT NULL DEFAULT 'general',
    config_refresh INTERVAL NOT NULL DEFAULT '00:05:00',
    new_source_policy VARCHAR NOT NULL DEFAULT 'FAIR',
    pushback_policy VARCHAR NOT NULL DEFAULT 'LINEAR',
    pushback_max_count BIGINT NOT NULL DEFAULT 5,
    auto_sync BOOLEAN NOT NULL DEFAULT true,
    consumer_group_id VARCHAR,

    message_max_bytes BIGINT,
    lost_offsets_policy VARCHAR NOT NULL DEFAULT 'CONTINUE',
    -- NULL keeps all.
    history_retention INTERVAL DEFAULT '168:00:00',
    -- Every change raises it, so two at once conflict and a running scheduler sees each. It is also
    -- the id of what the change makes, so no id is used twice.
    config_version BIGINT NOT NULL DEFAULT 0
);
INSERT INTO :schema.stream_scheduler (version)
SELECT 'v1' WHERE NOT EXISTS (SELECT 1 FROM :schema.stream_scheduler);

CREATE TABLE IF NOT EXISTS :schema.stream_clusters (
    id BIGINT PRIMARY KEY,
    cluster VARCHAR NOT NULL,
    hosts VARCHAR NOT NULL
);

CREATE TABLE IF NOT EXISTS :schema.stream_sources (
    id BIGINT PRIMARY KEY,
    source VARCHAR NOT NULL,
    cluster BIGINT NOT NULL,
    partitions BIGINT NOT NULL,
    enabled BOOLEAN NOT NULL DEFAULT true,

    -- Whether a sync disabled it, and so enables it when its topic is back.
    is_missing BOOLEAN NOT NULL DEFAULT false
);

CREATE TABLE IF NOT EXISTS :schema.stream_targets (
    id BIGINT PRIMARY KEY,
    target_schema VARCHAR NOT NULL,
    target_table VARCHAR NOT NULL
);

CREATE TABLE IF NOT EXISTS :schema.stream_load_specs (
    id BIGINT PRIMARY KEY,
    load_spec VARCHAR NOT NULL,
    filters VARCHAR,
    parser VARCHAR DEFAULT 'KafkaParser',
    parser_parameters VARCHAR,
    load_method VARCHAR DEFAULT 'TRICKLE',
    message_max_bytes BIGINT,
    uds_kv_parameters VARCHAR,

    copy_options VARCHAR
);

CREATE TABLE IF NOT EXISTS :schema.stream_microbatches (
    id BIGINT PRIMARY KEY,
    microbatch VARCHAR NOT NULL,
    target BIGINT NOT NULL,
    load_spec BIGINT NOT NULL,
    target_columns VARCHAR,
    rejection_schema VARCHAR,
    rejection_table VARCHAR,
    max_parallelism BIGINT DEFAULT 1,
    enabled BOOLEAN NOT NULL DEFAULT true,
    consumer_group_id VARCHAR
);

CREATE TABLE IF NOT EXISTS :schema.stream_microbatch_source_map (
    microbatch BIGINT NOT NULL,
    source BIGINT NOT NULL
);

CREATE TABLE IF NOT EXISTS :schema.stream_microbatch_history (
    source_name VARCHAR,
    source_cluster VARCHAR,
    source_partition BIGINT,
    start_offset BIGINT,
    end_offset BIGINT,
    end_reason VARCHAR,
    end_reason_message VARCHAR,
    partition_bytes BIGINT DEFAULT 0,
    partition_messages BIGINT DEFAULT 0,
    microbatch_id BIGINT,
    microbatch VARCHAR,
    target_schema VARCHAR,
    target_table VARCHAR,
    timeslice INTERVAL,
    batch_start TIMESTAMP,
    batch_end TIMESTAMP,
    last_batch_duration INTERVAL,
    last_batch_parallelism BIGINT,
    microbatch_sub_id BIGINT,
    consecutive_error_count BIGINT,
    transaction_id BIGINT,
    frame_start TIMESTAMP,
    frame_end TIMESTAMP,

    source_id BIGINT,
    topic_id VARCHAR,
    -- What the partition's offset_version became with this row. NULL in the row of a failure.
    offset_version BIGINT,
    rows_loaded BIGINT DEFAULT 0,
    rows_rejected BIGINT DEFAULT 0,
    rejected_messages BIGINT DEFAULT 0,
    dropped_messages BIGINT DEFAULT 0,
    empty_messages BIGINT DEFAULT 0,
    gone_offsets BIGINT DEFAULT 0,
    libraries VARCHAR
);

CREATE TABLE IF NOT EXISTS :schema.stream_events (
    event_time TIMESTAMP,
    log_level VARCHAR DEFAULT 'INFO',
    frame_start TIMESTAMP,
    frame_end TIMESTAMP,
    microbatch BIGINT,
    message VARCHAR,
    exception VARCHAR
);

CREATE TABLE IF NOT EXISTS :schema.stream_lock (
    scheduler_id BIGINT,
    update_time TIMESTAMP,
    process_info VARCHAR,

    -- A scheduler stops when this is no longer what it was at its launch.
    shutdown_count BIGINT NOT NULL DEFAULT 0
);
INSERT INTO :schema.stream_lock (shutdown_count)
SELECT 0 WHERE NOT EXISTS (SELECT 1 FROM :schema.stream_lock);

CREATE TABLE IF NOT EXISTS :schema.stream_scheduler_history (
    elected_leader_time TIMESTAMP,
    host VARCHAR,
    launcher VARCHAR,
    scheduler_id BIGINT,
    version VARCHAR
);

-- Where each partition goes on. A load changes its rows last, in its own transaction, and only
-- where offset_version is still what it read.
CREATE TABLE IF NOT EXISTS :schema.partition_offsets (
    microbatch_id BIGINT NOT NULL,
    source_id BIGINT NOT NULL,
    source_partition BIGINT NOT NULL,
    -- Or -2 or -3, until the brokers have been asked.
    next_offset BIGINT NOT NULL DEFAULT -2,
    offset_version BIGINT NOT NULL DEFAULT 0,
    topic_id VARCHAR,
    -- Whether a user gave next_offset, and so means whichever topic has the name now.
    is_given BOOLEAN NOT NULL DEFAULT true,
    -- Where the audit of this topic starts.
    first_offset BIGINT,
    PRIMARY KEY (microbatch_id, source_id, source_partition)
);

-- What the audit needs of the history that has expired: a row for each unbroken run of offsets.
CREATE TABLE IF NOT EXISTS :schema.expired_history (
    microbatch_id BIGINT,
    source_id BIGINT,
    source_partition BIGINT,
    topic_id VARCHAR,
    offset_version BIGINT,
    start_offset BIGINT,
    end_offset BIGINT,
    partition_messages BIGINT,
    rows_loaded BIGINT,
    rejected_messages BIGINT,
    dropped_messages BIGINT,
    empty_messages BIGINT,
    gone_offsets BIGINT
);
