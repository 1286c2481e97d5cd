//! Keeps the secrets of a scheduler's definitions in the catalog's table, and references in its own.

use penstock_sql::Error;
use penstock_syntax::{quote_name, quote_text};

use crate::store::Store;
use crate::{Result, spec};

/// Each table of definitions, the column that names one, and the columns that may hold a secret.
const DEFINITIONS: [(&str, &str, &[&str]); 2] = [
    (
        "stream_load_specs",
        "load_spec",
        &["filters", "parser", "parser_parameters", "uds_kv_parameters", "copy_options"],
    ),
    ("stream_microbatches", "microbatch", &["target_columns"]),
];

/// Moves each secret that is written out, and deletes those that nothing refers to any more. It
/// belongs in the transaction that changes a definition.
pub(super) fn store_all(store: &mut Store<'_>) -> Result<()> {
    let (secrets, scheduler) = (table(store), store.name.to_ascii_lowercase());
    for (table, name_column, columns) in DEFINITIONS {
        for row in store.records(&format!("SELECT * FROM :schema.{table}"))? {
            let name = format!("{} {}", name_column.replace('_', "-"), row.text(name_column));
            let mut values = Vec::new();
            for &column in columns {
                let text = row.text(column);
                let before = spec::start_of_copy(column, text, row.text("parser"));
                let Some(before) = before.filter(|_| text.contains('=')) else { continue };
                let stored = store.link.store_secrets(&format!("{before}{text}"), &scheduler);
                let stored =
                    stored.map_err(|error| Error::of(error.kind, format!("{name}: {error}")))?;
                if let Some(stored) = stored.strip_prefix(&before).filter(|stored| *stored != text)
                {
                    values.push((column, quote_text(stored)));
                }
            }
            if !values.is_empty() {
                store.update(table, &format!("id = {}", row.number("id")), values)?;
                tracing::warn!(
                    "{name}: a secret is now stored in the catalog; ENV('name') or FILE('path') would keep it out"
                );
            }
        }
    }
    let uses = DEFINITIONS.map(|(table, _, columns)| {
        format!(
            "EXISTS (SELECT 1 FROM :schema.{table} WHERE strpos(concat({}), secrets.id) > 0)",
            columns.join(", ")
        )
    });
    let (is_used, scheduler) = (uses.join(" OR "), quote_text(&scheduler));
    // A definition that was copied from another scheduler must outlive that one.
    store.change(&format!(
        "INSERT INTO {secrets} SELECT DISTINCT id, {scheduler}, value FROM {secrets} AS secrets \
         WHERE ({is_used}) AND id NOT IN (SELECT id FROM {secrets} WHERE scheduler = {scheduler})"
    ))?;
    store
        .change(&format!(
            "DELETE FROM {secrets} AS secrets WHERE scheduler = {scheduler} AND NOT ({is_used})"
        ))
        .map(drop)
}

/// On PostgreSQL the right to do so goes with the scheduler's tables, so it comes before they are dropped.
pub(super) fn delete_all(store: &mut Store<'_>) -> Result<()> {
    let (secrets, scheduler) = (table(store), quote_text(&store.name.to_ascii_lowercase()));
    store.change(&format!("DELETE FROM {secrets} WHERE scheduler = {scheduler}")).map(drop)
}

fn table(store: &Store<'_>) -> String {
    format!("{}.penstock_catalog.definition_secrets", quote_name(store.link.database_name()))
}
