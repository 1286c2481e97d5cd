//! The queries behind `\d`, `\dt` and `\dv`.

use penstock_syntax::quote_text;

const OF_USERS: &str = "schema_name <> 'penstock_catalog' AND NOT internal";

const POSTGRES_TABLES: &str = "SELECT c.oid AS id, nspname AS schema_name, relname AS name, \
    CASE WHEN relkind IN ('v', 'm') THEN 'view' ELSE 'table' END AS kind \
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE relkind IN ('r', 'p', 'f', 'v', 'm') \
    AND nspname NOT IN ('penstock_catalog', 'information_schema') AND NOT starts_with(nspname, 'pg_')";

/// A pattern is a name in any case, perhaps with its schema, in which `*` and `?` are wildcards.
fn matches(pattern: Option<&String>, is_postgres: bool) -> String {
    let pattern =
        pattern.map_or("*".into(), |it| it.trim_end_matches(';').replace('"', "").to_lowercase());
    let like = || {
        let plain = pattern.replace('\\', "\\\\").replace('%', "\\%").replace('_', "\\_");
        format!("LIKE {}", quote_text(&plain.replace('*', "%").replace('?', "_")))
    };
    let test = if is_postgres { like() } else { format!("GLOB {}", quote_text(&pattern)) };
    format!("(lower(name) {test} OR lower(schema_name || '.' || name) {test})")
}

/// `kinds` is a list for SQL's `IN`.
pub(super) fn list(kinds: &str, pattern: Option<&String>, is_postgres: bool) -> String {
    let all = match is_postgres {
        true => POSTGRES_TABLES.into(),
        false => format!(
            "SELECT schema_name, table_name AS name, 'table' AS kind FROM duckdb_tables() WHERE {OF_USERS} UNION ALL \
             SELECT schema_name, view_name, 'view' FROM duckdb_views() WHERE {OF_USERS}"
        ),
    };
    format!(
        "SELECT schema_name AS \"Schema\", name AS \"Name\", kind AS \"Kind\" FROM ({all}) AS tables \
         WHERE kind IN ({kinds}) AND {} ORDER BY 1, 2",
        matches(pattern, is_postgres)
    )
}

/// A declared width is kept in the column's comment.
pub(super) fn columns(pattern: &String, is_postgres: bool) -> String {
    if is_postgres {
        return format!(
            "SELECT schema_name AS \"Schema\", name AS \"Table\", attname AS \"Column\", \
             format_type(atttypid, atttypmod) AS \"Type\", attnotnull AS \"Not Null\", \
             pg_get_expr(adbin, adrelid) AS \"Default\" FROM ({POSTGRES_TABLES}) AS tables \
             JOIN pg_attribute ON attrelid = id AND attnum > 0 AND NOT attisdropped \
             LEFT JOIN pg_attrdef ON adrelid = id AND adnum = attnum WHERE {} ORDER BY 1, 2, attnum",
            matches(Some(pattern), true)
        );
    }
    format!(
        "SELECT schema_name AS \"Schema\", name AS \"Table\", column_name AS \"Column\", \
         CASE WHEN coalesce(width[2], '') = '' THEN data_type ELSE if(width[1] = 'fixed', '', 'VAR') \
         || if(data_type = 'BLOB', 'BINARY', 'CHAR') || '(' || width[2] || ')' END AS \"Type\", \
         NOT is_nullable AS \"Not Null\", column_default AS \"Default\" FROM (\
         SELECT *, table_name AS name, [regexp_extract(comment, {WIDTH}, 1), regexp_extract(comment, {WIDTH}, 2)] AS width \
         FROM duckdb_columns() WHERE {OF_USERS}) WHERE {} ORDER BY 1, 2, column_index",
        matches(Some(pattern), false)
    )
}

const WIDTH: &str = r"'\[penstock:(\w+)\((\d+)\)\]$'";
