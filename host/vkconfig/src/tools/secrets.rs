//! Keeps the secrets of a scheduler's definitions in the catalog's table, and references in its own.

use penstock_catalog::secrets::STORED_SECRET;
use penstock_core::{Error, Result, quote_text};
use penstock_sql::Link;

use super::Store;

/// Each table of definitions, the column that names one, and the columns that may hold a secret.
const DEFINITIONS: [(&str, &str, &[&str]); 2] = [
    (
        "stream_load_specs",
        "load_spec",
        &["filters", "parser", "parser_parameters", "uds_kv_parameters", "copy_options"],
    ),
    ("stream_microbatches", "microbatch", &["target_columns", "definition"]),
];

/// Moves each secret that is written out, and deletes those that nothing refers to any more. It
/// belongs in the transaction that changes a definition.
pub(super) fn store_all(store: &mut Store<'_>) -> Result<()> {
    let (secrets, scheduler) = (store.secrets_table(), store.name.to_ascii_lowercase());
    for (table, name_column, columns) in DEFINITIONS {
        for row in store.records(&format!("SELECT * FROM :schema.{table}"))? {
            let name = format!("{} {}", name_column.replace('_', "-"), row.text(name_column));
            let mut values = Vec::new();
            for &column in columns {
                let text = row.text(column);
                let before = start_of_copy(column, text, row.text("parser"));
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
                store.warnings.warn(format!("{name}: {STORED_SECRET}"));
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
    let (secrets, scheduler) =
        (store.secrets_table(), quote_text(&store.name.to_ascii_lowercase()));
    store.change(&format!("DELETE FROM {secrets} WHERE scheduler = {scheduler}")).map(drop)
}

/// What makes one of a definition's texts part of a `COPY`. `None` for any other column.
fn start_of_copy(column: &str, text: &str, parser: &str) -> Option<String> {
    Some(match column {
        "definition" => String::new(),
        "filters" => "COPY t FILTER ".into(),
        "parser" => "COPY t PARSER ".into(),
        "parser_parameters" => format!("COPY t PARSER {}(", parser.trim_end_matches("()")),
        "uds_kv_parameters" => "COPY t SOURCE KafkaSource(".into(),
        "copy_options" => "COPY t SOURCE s() ".into(),
        "target_columns" if text.trim_start().starts_with('(') => "COPY t ".into(),
        "target_columns" => "COPY t (".into(),
        _ => return None,
    })
}

/// One of a definition's texts with its secrets hidden, or any other column's as it is.
pub(super) fn masked(link: &mut dyn Link, column: &str, text: &str, parser: &str) -> String {
    let Some(before) = start_of_copy(column, text, parser) else { return text.into() };
    link.mask_secrets(&format!("{before}{text}")).get(before.len()..).unwrap_or("***").into()
}
