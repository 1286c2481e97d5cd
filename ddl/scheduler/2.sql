-- The values that a load has changed, as its ALLOW asked. They are 0 in the rows of earlier loads, which
-- did not count them.

ALTER TABLE :schema.stream_microbatch_history ADD COLUMN IF NOT EXISTS cut_values BIGINT DEFAULT 0;
ALTER TABLE :schema.stream_microbatch_history ADD COLUMN IF NOT EXISTS rounded_values BIGINT DEFAULT 0;
ALTER TABLE :schema.stream_microbatch_history ADD COLUMN IF NOT EXISTS null_values BIGINT DEFAULT 0;
ALTER TABLE :schema.expired_history ADD COLUMN IF NOT EXISTS cut_values BIGINT DEFAULT 0;
ALTER TABLE :schema.expired_history ADD COLUMN IF NOT EXISTS rounded_values BIGINT DEFAULT 0;
ALTER TABLE :schema.expired_history ADD COLUMN IF NOT EXISTS null_values BIGINT DEFAULT 0;

-- The rows that a load's WHERE has left out.
ALTER TABLE :schema.stream_microbatch_history ADD COLUMN IF NOT EXISTS filtered_rows BIGINT DEFAULT 0;
ALTER TABLE :schema.expired_history ADD COLUMN IF NOT EXISTS filtered_rows BIGINT DEFAULT 0;

-- A pipeline is a microbatch that has a definition: a COPY, which takes the place of its load-spec. One whose target is
-- named after each topic has a child for each. Files and a query are a source whose cluster has no hosts, and whose
-- one partition counts their records.
ALTER TABLE :schema.stream_microbatches ADD COLUMN IF NOT EXISTS definition VARCHAR;
ALTER TABLE :schema.stream_microbatches ADD COLUMN IF NOT EXISTS parent BIGINT;
-- Its EVERY and its START AT, as they were written.
ALTER TABLE :schema.stream_microbatches ADD COLUMN IF NOT EXISTS period VARCHAR;
ALTER TABLE :schema.stream_microbatches ADD COLUMN IF NOT EXISTS declared_start VARCHAR;
-- Where it last started: earliest, latest or a time. NULL for a microbatch that vkconfig has made.
ALTER TABLE :schema.stream_microbatches ADD COLUMN IF NOT EXISTS start_at VARCHAR;
-- START or RESET, until the scheduler has gone to start_at.
ALTER TABLE :schema.stream_microbatches ADD COLUMN IF NOT EXISTS pending VARCHAR;
-- Whether its target's checkpoints have named it. If they no longer do, the target has been replaced.
ALTER TABLE :schema.stream_microbatches ADD COLUMN IF NOT EXISTS has_marked BOOLEAN DEFAULT false;
-- What has been lost upstream, until a person acknowledges it.
ALTER TABLE :schema.stream_microbatches ADD COLUMN IF NOT EXISTS loss VARCHAR;

-- JSON with the cluster's id, the leader epoch of the last message, and the recent counts of rows and rejects.
ALTER TABLE :schema.partition_offsets ADD COLUMN IF NOT EXISTS state VARCHAR;

-- Set by a launch, and cleared when that ends as it should.
ALTER TABLE :schema.stream_lock ADD COLUMN IF NOT EXISTS is_launched BOOLEAN DEFAULT false;
