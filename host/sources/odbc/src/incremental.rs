//! The rows that have come since a watermark.
//!
//! The new watermark is found first, and the load stops there, so the two always agree. A
//! watermark is a number, or else text. In SQLite, where text can look like a number, text starts
//! with a quote.

use penstock_odbc_rewrite::{Dialect, is_number};
use penstock_sdk::DataType;

use crate::Result;
use crate::column::RemoteColumn;
use crate::remote::Remote;

/// Gives the condition, and the watermark that holds once its rows are loaded.
pub(crate) fn window(
    remote: &Remote,
    watermark: Option<&str>,
    (column, name): (&RemoteColumn, &str),
    select: &dyn Fn(&str) -> String,
) -> Result<(String, Option<String>)> {
    let dialect = remote.dialect;
    let title = &column.described.name;
    let is_moment =
        matches!(column.data_type, DataType::Date | DataType::Timestamp | DataType::TimestampTz);
    let is_exact = column.is_integer()
        || column.is_unsized
        || matches!(column.data_type, DataType::Numeric { .. });
    if !is_moment && !is_exact && dialect != Dialect::Sqlite {
        return Err(format!(
            "incremental needs exact numbers, dates or timestamps, which \"{title}\" is not"
        ));
    }
    // On the server's clock an hour comes twice each autumn.
    let in_seconds = dialect == Dialect::MariaDb && column.data_type == DataType::TimestampTz;
    let key = if in_seconds { format!("UNIX_TIMESTAMP({name})") } else { name.to_owned() };
    let nulls = remote.row(&format!("{} WHERE {name} IS NULL", select("COUNT(*)")))?;
    if let [Some(count)] = &nulls[..]
        && count != "0"
    {
        return Err(format!(
            "\"{title}\" is NULL in {count} rows, and no mark can tell whether those are new; leave them out of the query"
        ));
    }
    let constant = |watermark: &str| {
        let text = watermark.strip_prefix('\'').filter(|_| dialect == Dialect::Sqlite);
        let quoted = dialect.text(text.unwrap_or(watermark));
        let quoted = quoted.ok_or_else(|| format!("{watermark:?} cannot be a mark"))?;
        Ok::<_, String>(match dialect {
            _ if is_number(watermark) => watermark.to_owned(),
            _ if in_seconds => format!("UNIX_TIMESTAMP({quoted})"),
            Dialect::Other if column.data_type == DataType::Date => format!("{{d {quoted}}}"),
            Dialect::Other => format!("{{ts {quoted}}}"),
            _ => quoted,
        })
    };
    let after =
        watermark.map(constant).transpose()?.map(|watermark| format!("{key} > {watermark}"));
    let greatest = match dialect {
        Dialect::PostgreSql => format!("MAX({key})::text"),
        Dialect::MariaDb => format!("CAST(MAX({key}) AS CHAR)"),
        Dialect::Sqlite => format!(
            "CASE typeof(MAX({key})) WHEN 'text' THEN '''' || MAX({key}) WHEN 'integer' THEN MAX({key}) \
             WHEN 'null' THEN NULL ELSE '?' END"
        ),
        Dialect::Other => format!("MAX({key})"),
    };
    let filter = after.as_ref().map(|after| format!(" WHERE {after}")).unwrap_or_default();
    let Some(last) = remote.row(&(select(&greatest) + &filter))?.pop().flatten() else {
        return Ok(("1 = 0".into(), watermark.map(str::to_owned)));
    };
    if ["?", "infinity", "Infinity", "NaN"].contains(&&*last) {
        return Err(format!(
            "the greatest value of \"{title}\" is a float, bytes or infinite, and so cannot be a mark"
        ));
    }
    let up_to = format!("{key} <= {}", constant(&last)?);
    Ok((after.map_or(up_to.clone(), |after| format!("{after} AND {up_to}")), Some(last)))
}
