//! PostgreSQL's spellings.

use penstock_core::{
    CatalogScripts, Dialect, Error, Feature, FlexSql, GuardSql, Length, Listings, ROW, Result,
    RoleSql, Translation, TypeName, WidthSql, quote_name, quote_text, stored_view,
};
use penstock_sdk::DataType;
use penstock_syntax::words;

use crate::lease::holders;
use crate::table::{MAX_NAME_BYTES, MAX_VARCHAR};

/// The [`Dialect`] of a PostgreSQL server.
pub(crate) struct Postgres;

/// What a query calls in place of `MapLookup`.
const MAP_LOOKUP: &str = "penstock_catalog.map_lookup";

/// The system views that are stored only here, where several processes write them.
const STATUS_VIEWS: [&str; 2] = ["scheduler_status", "microbatch_status"];

const CATALOG: CatalogScripts = CatalogScripts {
    first_release: include_str!("../../../../ddl/catalog/postgres.sql"),
    upgrades: &[concat!(
        include_str!("../../../../ddl/catalog/upgrade-6.sql"),
        include_str!("../../../../ddl/catalog/upgrade-6-postgres.sql")
    )],
    advice: Some(
        "its owner must connect once; to own it, have the database's owner run \
         CREATE SCHEMA penstock_catalog AUTHORIZATION your_role",
    ),
};

const LISTINGS: Listings = Listings {
    relations: "SELECT current_database() AS database_name, nspname AS schema_name, relname AS name, \
        CASE WHEN relkind IN ('v', 'm') THEN 'view' ELSE 'table' END AS kind, obj_description(c.oid, 'pg_class') AS comment, \
        nspname IN ('penstock_catalog', 'information_schema') OR starts_with(nspname, 'pg_') AS is_internal \
        FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE relkind IN ('r', 'p', 'f', 'v', 'm')",
    columns: "SELECT current_database() AS database_name, nspname AS schema_name, relname AS name, c.oid AS relation_id, \
        attname AS column_name, attnum AS place, format_type(atttypid, atttypmod) AS type_name, attnotnull AS not_null, \
        pg_get_expr(adbin, adrelid) AS default_value, col_description(c.oid, attnum) AS comment, \
        has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT') AS is_readable, \
        nspname IN ('penstock_catalog', 'information_schema') OR starts_with(nspname, 'pg_') AS is_internal \
        FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace \
        JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped \
        LEFT JOIN pg_attrdef ON adrelid = c.oid AND adnum = attnum WHERE relkind IN ('r', 'p', 'f', 'v', 'm')",
};

impl Dialect for Postgres {
    fn name(&self) -> &'static str {
        "PostgreSQL"
    }

    fn require(&self, feature: Feature, what: &str) -> Result<()> {
        match feature {
            Feature::Plugins => Err(refusal(what)),
            Feature::Sessions => {
                Err(refusal(what).with_detail("pg_terminate_backend closes one of the server's"))
            }
            Feature::Workers => Ok(()),
        }
    }

    fn check_statement(&self, sql: &str) -> Result<()> {
        let words: Vec<_> = words(sql, 4).iter().map(|word| word.to_uppercase()).collect();
        match &words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["COPY", ..] => Err(Error::invalid(
                "PostgreSQL's own COPY is not passed on, since its paths are the server's; use Vertica's, or psql's \\copy",
            )),
            ["PREPARE", "TRANSACTION", ..] => {
                Err(Error::invalid("PREPARE TRANSACTION is not supported"))
            }
            ["ROLLBACK", rest @ ..] if rest.contains(&"TO") => Ok(()),
            [verb @ ("COMMIT" | "END" | "ROLLBACK" | "ABORT"), ..] => {
                Err(Error::invalid(format!("{verb} takes no options here")))
            }
            _ => Ok(()),
        }
    }

    fn fold(&self, name: &str) -> String {
        name.to_ascii_lowercase()
    }

    fn max_name_bytes(&self) -> Option<usize> {
        Some(MAX_NAME_BYTES)
    }

    fn is_system_column(&self, name: &str) -> bool {
        ["tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"].contains(&name)
    }

    /// Each name means the same to the server's own clients.
    fn column_type(&self, data_type: DataType) -> String {
        match data_type {
            DataType::Integer { .. } => "BIGINT".into(),
            DataType::Float => "DOUBLE PRECISION".into(),
            DataType::Json => "JSONB".into(),
            DataType::Binary => "BYTEA".into(),
            other => other.to_string(),
        }
    }

    fn bytes(&self, bytes: &[u8]) -> String {
        format!("decode('{}', 'hex')", hex::encode(bytes))
    }

    fn schema(&self, _: &str, name: &str) -> String {
        quote_name(&self.fold(name))
    }

    fn type_name(&self, name: TypeName, length: Option<Length>) -> Option<String> {
        match name {
            TypeName::Float => Some("FLOAT8".into()),
            TypeName::Binary => Some("BYTEA".into()),
            TypeName::Text => Some(length?.bytes)
                .filter(|bytes| (1..=MAX_VARCHAR).contains(bytes))
                .map(|bytes| format!("VARCHAR({bytes})")),
            _ => None,
        }
    }

    /// A server may have the rest, by itself or from its users.
    fn function(&self, name: &str, arguments: usize) -> Option<Translation> {
        let own = match (name, arguments) {
            ("MAPLOOKUP", 2) => MAP_LOOKUP,
            ("TO_TIMESTAMP_TZ", 2) => "to_timestamp",
            _ => return None,
        };
        Some(Translation::Around(format!("{own}("), ", ", ")"))
    }

    fn has_clause(&self, words: &str) -> bool {
        ["RANGE", "LIST", "HASH"]
            .iter()
            .any(|kind| words.eq_ignore_ascii_case(&format!("PARTITION BY {kind} (")))
    }

    fn system_view(&self, name: &str) -> Result<Option<String>> {
        let own = name.strip_prefix("v_monitor.").unwrap_or(name);
        if own == "sessions" {
            return Err(
                refusal("the view sessions").with_detail("pg_stat_activity lists the server's")
            );
        }
        let view = stored_view(name).or(STATUS_VIEWS.into_iter().find(|view| *view == own));
        Ok(view.map(|view| format!("penstock_catalog.{view}")))
    }

    fn counter(&self, name: &str) -> String {
        format!("coalesce(nullif(current_setting('penstock.{name}', true), ''), '0')::BIGINT")
    }

    fn set_counter(&self, name: &str, count: u64) -> String {
        format!("SET penstock.{name} = {count}")
    }

    /// The rows live in a setting.
    fn offsets(&self) -> &'static str {
        "(penstock_catalog.kafka_offsets()).*"
    }

    fn set_offsets(&self, rows: &str) -> String {
        format!(
            "SELECT set_config('penstock.kafka_offsets', ARRAY[{rows}]::penstock_catalog.kafka_offset[]::TEXT, false)"
        )
    }

    fn flex(&self) -> &'static FlexSql {
        &FlexSql { raw_type: "JSONB", lookup: MAP_LOOKUP, row_order: "ctid" }
    }

    fn listings(&self) -> &'static Listings {
        &LISTINGS
    }

    fn schema_contents(&self, database: &str, name: &str) -> String {
        let schema = quote_text(&self.schema(database, name));
        format!(
            "SELECT 1 FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = {schema}::regnamespace"
        )
    }

    fn allow_replication(&self, schema: &str) -> Option<String> {
        Some(crate::replication::identify_rows(&format!(
            "relnamespace = {}::regnamespace",
            quote_text(schema)
        )))
    }

    fn casts_booleans_narrowly(&self) -> bool {
        true
    }

    fn running_scheduler(&self, _: &str, table: &str) -> String {
        holders(table)
    }

    fn catalog(&self) -> &'static CatalogScripts {
        &CATALOG
    }

    fn guards(&self) -> &'static dyn GuardSql {
        &Self
    }

    fn roles(&self) -> Option<&'static dyn RoleSql> {
        Some(&Self)
    }
}

fn refusal(what: &str) -> Error {
    Error::invalid(format!("{what} needs the embedded database, and does not work on PostgreSQL"))
}

impl GuardSql for Postgres {
    /// The test of the row's number has the server run the subquery for each row. `COALESCE` refuses a function
    /// that gives a set.
    fn with_value(&self, name: &str, expression: &str, body: &str) -> String {
        format!(
            "(SELECT {body} FROM (SELECT COALESCE({expression}) AS {name} WHERE {} >= 0 OFFSET 0) AS computed)",
            quote_name(ROW)
        )
    }

    fn matches(&self, text: &str, pattern: &str) -> String {
        format!("({text} ~ {})", quote_text(pattern))
    }

    /// Plain SQL can raise an error only by a cast that fails.
    fn raise(&self, message: &str) -> String {
        format!("CAST({message} AS boolean)")
    }

    fn is_float(&self, value: &str) -> String {
        format!("pg_typeof({value}) IN ('float8'::regtype, 'float4', 'float8[]', 'float4[]')")
    }

    fn float_changes(&self, text: &str, scale: u8) -> String {
        format!("{text}::float8::numeric <> round({text}::float8::numeric, {scale})")
    }

    fn any_item(&self, name: &str, items: &str, condition: &str) -> String {
        format!("EXISTS (SELECT FROM unnest({items}) AS {name} WHERE {condition})")
    }

    /// The server keeps bytes whole, and counts characters. It refuses a longer text, unless only blanks are too many.
    fn width(&self, value: &str, is_text: bool, width: u32) -> Option<WidthSql> {
        let text = format!("CAST({value} AS VARCHAR)");
        let is_wider = format!("length({text}) > {width}");
        is_text.then(|| WidthSql {
            condition: format!("{is_wider} AND length(rtrim({text}, ' ')) <= {width}"),
            effect: "lose blanks at its end".into(),
            is_wider,
            cut: format!("left({text}, {width})"),
        })
    }
}

impl RoleSql for Postgres {
    fn find(&self, name: &str) -> String {
        format!(
            "SELECT rolname FROM pg_roles WHERE lower(rolname) = lower({0}) ORDER BY rolname = {0} DESC",
            quote_text(name)
        )
    }

    fn writers(&self, table: &str, with_owner: bool) -> String {
        format!(
            "SELECT DISTINCT rolname FROM pg_class c, aclexplode(relacl), pg_roles r WHERE c.oid = {}::regclass::oid \
             AND r.oid = grantee AND privilege_type = 'UPDATE' AND ({with_owner} OR grantee <> relowner)",
            quote_text(table)
        )
    }

    fn granted(&self, table: &str, role: &str) -> String {
        format!(
            "SELECT relname FROM pg_class, aclexplode(relacl) WHERE relname = {} AND grantee = {}::regrole",
            quote_text(table),
            quote_text(role)
        )
    }

    fn owned(&self, tables: &[[&str; 2]]) -> String {
        let is_it = |[schema, table]: &[&str; 2]| {
            format!(
                " OR lower(schemaname) = lower({}) AND lower(tablename) = lower({})",
                quote_text(schema),
                quote_text(table)
            )
        };
        let is_any: String = tables.iter().map(is_it).collect();
        format!(
            "SELECT format('%I.%I', schemaname, tablename) FROM pg_tables WHERE pg_has_role(tableowner, 'USAGE') AND (false{is_any})"
        )
    }
}
