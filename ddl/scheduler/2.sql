-- The values that a load has changed, as its ALLOW asked. They are 0 in the rows of earlier loads, which
-- did not count them.

ALTER TABLE :schema.stream_microbatch_history ADD COLUMN IF NOT EXISTS cut_values BIGINT DEFAULT 0;
ALTER TABLE :schema.stream_microbatch_history ADD COLUMN IF NOT EXISTS rounded_values BIGINT DEFAULT 0;
ALTER TABLE :schema.stream_microbatch_history ADD COLUMN IF NOT EXISTS null_values BIGINT DEFAULT 0;
ALTER TABLE :schema.expired_history ADD COLUMN IF NOT EXISTS cut_values BIGINT DEFAULT 0;
ALTER TABLE :schema.expired_history ADD COLUMN IF NOT EXISTS rounded_values BIGINT DEFAULT 0;
ALTER TABLE :schema.expired_history ADD COLUMN IF NOT EXISTS null_values BIGINT DEFAULT 0;
