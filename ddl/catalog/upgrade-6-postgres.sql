-- What format version 6 adds on PostgreSQL alone, after upgrade-6.sql.

-- The catalog's owner sees every secret. Another role sees those of the schedulers whose load-specs
-- it may change: as their owner, or as an operator.
GRANT SELECT, INSERT, DELETE ON penstock_catalog.definition_secrets TO PUBLIC;
ALTER TABLE penstock_catalog.definition_secrets ENABLE ROW LEVEL SECURITY;
CREATE POLICY operators ON penstock_catalog.definition_secrets
USING (scheduler IN (
    SELECT nspname FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE relname = 'stream_load_specs' AND has_table_privilege(pg_class.oid, 'UPDATE')
));

CREATE OR REPLACE VIEW penstock_catalog.microbatch_status WITH (security_invoker) AS
SELECT scheduler, microbatch, lag, messages_per_second, messages, rows_loaded, rows_rejected, dropped_messages,
       gone_offsets, errors, plugin_seconds::JSON, last_commit, error, process,
       cut_values, rounded_values, null_values, behind_seconds
FROM penstock_catalog.live_statuses, jsonb_to_recordset(microbatches) AS figures (
    scheduler VARCHAR, microbatch VARCHAR, lag BIGINT, messages_per_second FLOAT8, messages BIGINT,
    rows_loaded BIGINT, rows_rejected BIGINT, dropped_messages BIGINT, gone_offsets BIGINT, errors BIGINT,
    plugin_seconds VARCHAR, last_commit TIMESTAMPTZ, error VARCHAR,
    cut_values BIGINT, rounded_values BIGINT, null_values BIGINT, behind_seconds FLOAT8
);

-- Any role must be able to tell the name of a catalog from that of a database.
GRANT SELECT ON penstock_catalog.external_catalogs TO PUBLIC;

-- A role reaches the checkpoints of the tables that it may insert into, and of those that are gone.
GRANT SELECT, INSERT, UPDATE, DELETE ON penstock_catalog.checkpoints TO PUBLIC;
ALTER TABLE penstock_catalog.checkpoints ENABLE ROW LEVEL SECURITY;
CREATE POLICY loaders ON penstock_catalog.checkpoints
USING (NOT EXISTS (
    SELECT FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE owner = '"' || replace(nspname, '"', '""') || '"."' || replace(relname, '"', '""') || '"'
        AND NOT has_any_column_privilege(pg_class.oid, 'INSERT')
));

-- The same for the states of their plugins.
CREATE INDEX ON penstock_catalog.plugin_states (owner, split);
GRANT SELECT, INSERT, UPDATE, DELETE ON penstock_catalog.plugin_states TO PUBLIC;
ALTER TABLE penstock_catalog.plugin_states ENABLE ROW LEVEL SECURITY;
CREATE POLICY loaders ON penstock_catalog.plugin_states
USING (NOT EXISTS (
    SELECT FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE owner = '"' || replace(nspname, '"', '""') || '"."' || replace(relname, '"', '""') || '"'
        AND NOT has_any_column_privilege(pg_class.oid, 'INSERT')
));

-- In a database that publishes all its tables, no row can be changed or deleted in one that has no replica identity.
DO $$
DECLARE keyless regclass;
BEGIN
    FOR keyless IN SELECT oid FROM pg_class
        WHERE relnamespace = 'penstock_catalog'::regnamespace AND relkind = 'r'
            AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = pg_class.oid AND indisprimary)
    LOOP
        EXECUTE format('ALTER TABLE %s REPLICA IDENTITY FULL', keyless);
    END LOOP;
END $$;
