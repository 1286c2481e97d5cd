//! The queries behind `\d`, `\dt` and `\dv`.

use penstock_core::{Listings, quote_text};

/// A pattern is a name in any case, perhaps with its schema, in which `*` and `?` are wildcards.
fn matches(pattern: Option<&String>) -> String {
    let pattern = pattern
        .map_or("*".into(), |given| given.trim_end_matches(';').replace('"', "").to_lowercase());
    let plain = pattern.replace('!', "!!").replace('%', "!%").replace('_', "!_");
    let test =
        format!("LIKE {} ESCAPE '!'", quote_text(&plain.replace('*', "%").replace('?', "_")));
    format!("NOT is_internal AND (lower(name) {test} OR lower(schema_name || '.' || name) {test})")
}

/// `kinds` is a list for SQL's `IN`.
pub(super) fn list(kinds: &str, pattern: Option<&String>, listings: &Listings) -> String {
    format!(
        "SELECT schema_name AS \"Schema\", name AS \"Name\", kind AS \"Kind\" FROM ({}) AS listed \
         WHERE kind IN ({kinds}) AND {} ORDER BY 1, 2",
        listings.relations,
        matches(pattern)
    )
}

pub(super) fn columns(pattern: &String, listings: &Listings) -> String {
    format!(
        "SELECT schema_name AS \"Schema\", name AS \"Table\", column_name AS \"Column\", type_name AS \"Type\", \
         not_null AS \"Not Null\", default_value AS \"Default\" FROM ({}) AS listed WHERE {} ORDER BY 1, 2, place",
        listings.columns,
        matches(Some(pattern))
    )
}
