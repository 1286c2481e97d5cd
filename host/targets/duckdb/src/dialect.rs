//! DuckDB's spellings.

use penstock_core::{
    CatalogScripts, Dialect, Error, Feature, FlexSql, GuardSql, Length, Listings, Result, SYSDATE,
    Translation, TypeName, WidthSql, quote_name, quote_text,
};

/// The [`Dialect`] of the embedded database.
pub struct DuckDb;

const CATALOG: CatalogScripts = CatalogScripts {
    first_release: include_str!("../../../../ddl/catalog/duckdb.sql"),
    upgrades: &[include_str!("../../../../ddl/catalog/upgrade-6.sql")],
    advice: None,
};

/// A declared width is kept at the end of its column's comment.
const LISTINGS: Listings = Listings {
    relations: "SELECT *, schema_name = 'penstock_catalog' OR internal AS is_internal FROM (\
        SELECT database_name, schema_name, table_name AS name, 'table' AS kind, comment, internal FROM duckdb_tables() UNION ALL \
        SELECT database_name, schema_name, view_name, 'view', comment, internal FROM duckdb_views())",
    columns: "SELECT database_name, schema_name, table_name AS name, table_oid AS relation_id, column_name, column_index AS place, \
        CASE WHEN coalesce(width.bytes, '') = '' THEN data_type ELSE if(width.kind = 'fixed', '', 'VAR') \
        || if(data_type = 'BLOB', 'BINARY', 'CHAR') || '(' || width.bytes || ')' END AS type_name, \
        NOT is_nullable AS not_null, column_default AS default_value, comment, true AS is_readable, \
        schema_name = 'penstock_catalog' OR internal AS is_internal FROM (SELECT *, \
        regexp_extract(comment, '\\[penstock:(\\w+)\\((\\d+)\\)\\]$', ['kind', 'bytes']) AS width FROM duckdb_columns())",
};

impl Dialect for DuckDb {
    fn name(&self) -> &'static str {
        "DuckDB"
    }

    fn require(&self, feature: Feature, what: &str) -> Result<()> {
        match feature {
            Feature::Plugins | Feature::Sessions => Ok(()),
            Feature::Workers => Err(Error::invalid(format!(
                "{what} needs PostgreSQL, since only one process can write to a DuckDB file"
            ))),
        }
    }

    fn fold(&self, name: &str) -> String {
        name.to_owned()
    }

    fn bytes(&self, bytes: &[u8]) -> String {
        format!("from_hex('{}')", hex::encode(bytes))
    }

    /// A database is named after its file, and a schema may have the same name.
    fn schema(&self, database: &str, name: &str) -> String {
        format!("{}.{}", quote_name(database), quote_name(name))
    }

    fn type_name(&self, name: TypeName, _: Option<Length>) -> Option<String> {
        match name {
            TypeName::Float => Some("DOUBLE".into()),
            TypeName::Binary => Some("BLOB".into()),
            _ => None,
        }
    }

    fn function(&self, name: &str, arguments: usize) -> Option<Translation> {
        let around =
            |start: &str, after_first, end| Translation::Around(start.into(), after_first, end);
        Some(match (name, arguments) {
            ("TO_CHAR" | "TO_DATE" | "TO_NUMBER" | "TO_TIMESTAMP_TZ", 2) => {
                around(&format!("{name}(("), ")::VARCHAR, ", ")")
            }
            ("TO_TIMESTAMP", 2) => {
                around(&format!("{}((", penstock_conversions::TO_TIMESTAMP), ")::VARCHAR, ", ")")
            }
            ("SYSDATE" | "GETDATE", 0) => Translation::Whole(SYSDATE.into()),
            ("GETUTCDATE", 0) => Translation::Whole("timezone('UTC', now())".into()),
            ("TO_TIMESTAMP_TZ", 1) => around("to_timestamp(", "", ")"),
            ("TIMESTAMPADD", 3) => Translation::TimestampAdd,
            ("TIMESTAMPDIFF" | "DATEDIFF", 3) => Translation::TimestampDiff,
            ("ISNULL", 2) => around("coalesce(", ", ", ")"),
            ("ZEROIFNULL", 1) => around("coalesce(", "", ", 0)"),
            ("NULLIFZERO", 1) => around("nullif(", "", ", 0)"),
            ("BTRIM", 1 | 2) => around("trim(", ", ", ")"),
            ("REGEXP_LIKE", 2) => around("regexp_matches(", ", ", ")"),
            ("REGEXP_SUBSTR", 2) => around("(regexp_extract_all(", ", ", ")[1])"),
            _ => return None,
        })
    }

    fn struct_function(&self) -> Option<&'static str> {
        Some("struct_pack")
    }

    fn counter(&self, name: &str) -> String {
        format!("coalesce(getvariable('{name}'), 0)::BIGINT")
    }

    fn set_counter(&self, name: &str, count: u64) -> String {
        format!("SET VARIABLE {name} = {count}")
    }

    /// The rows live in a variable of the connection, so that views and joins see them.
    fn offsets(&self) -> &'static str {
        "unnest(getvariable('penstock_kafka_offsets')::STRUCT(\
         ktopic VARCHAR, kpartition BIGINT, start_offset BIGINT, end_offset BIGINT, msg_count BIGINT, \
         bytes_read BIGINT, duration INTERVAL, ending VARCHAR, end_msg VARCHAR)[], max_depth := 2)"
    }

    fn set_offsets(&self, rows: &str) -> String {
        format!("SET VARIABLE penstock_kafka_offsets = [{rows}]")
    }

    fn flex(&self) -> &'static FlexSql {
        &FlexSql { raw_type: "VARCHAR", lookup: "MapLookup", row_order: "rowid" }
    }

    fn listings(&self) -> &'static Listings {
        &LISTINGS
    }

    fn schema_contents(&self, database: &str, name: &str) -> String {
        let is_here = format!(
            "database_name = {} AND lower(schema_name) = lower({})",
            quote_text(database),
            quote_text(name)
        );
        let kinds = ["tables", "views", "sequences", "types", "functions"];
        kinds
            .map(|kind| format!("SELECT 1 FROM duckdb_{kind}() WHERE {is_here}"))
            .join(" UNION ALL ")
    }

    /// Every scheduler runs in the process that has the file open.
    fn running_scheduler(&self, name: &str, _: &str) -> String {
        format!(
            "SELECT 1 FROM v_monitor.scheduler_status WHERE lower(scheduler) = lower({})",
            quote_text(name)
        )
    }

    fn catalog(&self) -> &'static CatalogScripts {
        &CATALOG
    }

    fn guards(&self) -> &'static dyn GuardSql {
        &Self
    }
}

impl GuardSql for DuckDb {
    fn with_value(&self, name: &str, expression: &str, body: &str) -> String {
        format!("list_transform([{expression}], lambda {name}: {body})[1]")
    }

    fn matches(&self, text: &str, pattern: &str) -> String {
        format!("regexp_matches({text}, {})", quote_text(pattern))
    }

    fn raise(&self, message: &str) -> String {
        format!("error({message})")
    }

    fn is_float(&self, value: &str) -> String {
        self.matches(&format!("typeof({value})"), "^(DOUBLE|FLOAT)")
    }

    fn float_changes(&self, text: &str, scale: u8) -> String {
        format!(
            "printf('%.15g', {text}::DOUBLE) <> printf('%.15g', round({text}::DOUBLE, {scale}))"
        )
    }

    fn any_item(&self, name: &str, items: &str, condition: &str) -> String {
        format!("len(list_filter({items}, lambda {name}: {condition})) > 0")
    }

    fn has_type(&self, value: &str, type_name: &str) -> Option<String> {
        Some(format!("typeof({value}) = {}", quote_text(type_name)))
    }

    /// DuckDB keeps no widths, so any longer value would be stored. A width counts bytes.
    fn width(&self, value: &str, is_text: bool, width: u32) -> Option<WidthSql> {
        let (length, cut) = if is_text {
            let text = format!("CAST({value} AS VARCHAR)");
            (format!("strlen({text})"), format!("decode(encode({text})[1:{width}], 'ignore')"))
        } else {
            let bytes = format!("CAST({value} AS BLOB)");
            (format!("octet_length({bytes})"), format!("{bytes}[1:{width}]"))
        };
        let is_wider = format!("{length} > {width}");
        Some(WidthSql {
            condition: is_wider.clone(),
            effect: format!("be more than its {width} bytes"),
            is_wider,
            cut,
        })
    }
}
