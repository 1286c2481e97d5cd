//! The queries behind `\d`, `\dt` and `\dv`.

use penstock_syntax::quote_text;

const OF_USERS: &str = "schema_name <> 'penstock_catalog' AND NOT internal";

/// A pattern is a name in any case, perhaps with its schema, in which `*` and `?` are wildcards.
fn matches(pattern: Option<&String>) -> String {
    let pattern =
        pattern.map_or("*".into(), |it| it.trim_end_matches(';').replace('"', "").to_lowercase());
    let pattern = quote_text(&pattern);
    format!("(lower(name) GLOB {pattern} OR lower(schema_name || '.' || name) GLOB {pattern})")
}

/// `kinds` is a list for SQL's `IN`.
pub(super) fn list(kinds: &str, pattern: Option<&String>) -> String {
    format!(
        "SELECT schema_name AS \"Schema\", name AS \"Name\", kind AS \"Kind\" FROM (\
         SELECT schema_name, table_name AS name, 'table' AS kind FROM duckdb_tables() WHERE {OF_USERS} UNION ALL \
         SELECT schema_name, view_name, 'view' FROM duckdb_views() WHERE {OF_USERS}) \
         WHERE kind IN ({kinds}) AND {} ORDER BY 1, 2",
        matches(pattern)
    )
}

/// A declared width is kept in the column's comment.
pub(super) fn columns(pattern: &String) -> String {
    format!(
        "SELECT schema_name AS \"Schema\", name AS \"Table\", column_name AS \"Column\", \
         CASE WHEN coalesce(width[2], '') = '' THEN data_type ELSE if(width[1] = 'fixed', '', 'VAR') \
         || if(data_type = 'BLOB', 'BINARY', 'CHAR') || '(' || width[2] || ')' END AS \"Type\", \
         NOT is_nullable AS \"Not Null\", column_default AS \"Default\" FROM (\
         SELECT *, table_name AS name, [regexp_extract(comment, {WIDTH}, 1), regexp_extract(comment, {WIDTH}, 2)] AS width \
         FROM duckdb_columns() WHERE {OF_USERS}) WHERE {} ORDER BY 1, 2, column_index",
        matches(Some(pattern))
    )
}

const WIDTH: &str = r"'\[penstock:(\w+)\((\d+)\)\]$'";
