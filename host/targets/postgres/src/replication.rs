//! In a database that publishes all its tables, no row can be changed or deleted in one that has no replica identity.

use penstock_core::quote_text;

/// The statement that identifies rows by all their values in the tables of ours that meet a condition on `pg_class`, and
/// that have no primary key.
pub(crate) fn identify_rows(condition: &str) -> String {
    let block = format!(
        "DECLARE keyless regclass; BEGIN FOR keyless IN SELECT oid FROM pg_class \
         WHERE {condition} AND relkind = 'r' AND relreplident = 'd' AND pg_has_role(relowner, 'USAGE') \
         AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = pg_class.oid AND indisprimary) \
         LOOP EXECUTE format('ALTER TABLE %s REPLICA IDENTITY FULL', keyless); END LOOP; END"
    );
    format!("DO {}", quote_text(&block))
}
