//! The rows that have come since a watermark.
//!
//! The new watermark is found first, and the load stops there, so the two always agree. A
//! watermark is a number, or else text. In SQLite, where text can look like a number, text starts
//! with a quote.
//!
//! A row can arrive behind the watermark: its value equals it, or its transaction was open. So the last rows before the
//! watermark are read again, and those that were loaded are known by their [digests](crate::overlap). The rows before
//! those are counted, so that one which arrives there is at least told of.

use penstock_odbc_rewrite::{Dialect, is_number};
use penstock_sdk::DataType;

use crate::column::RemoteColumn;
use crate::overlap::{Floor, Role};
use crate::remote::Remote;
use crate::{Options, Result};

/// What an incremental load reads.
#[derive(Default)]
pub(crate) struct Window {
    /// Conditions that divide its rows.
    pub ranges: Vec<(String, Role)>,
    /// These two hold once its rows are loaded.
    pub watermark: Option<String>,
    pub floor: Option<Floor>,
    /// How many rows there are now below the earlier floor.
    pub below: u64,
}

/// Finds what has come since the watermark and the floor of the `options`.
pub(crate) fn window(
    remote: &Remote,
    options: &Options,
    (column, name): (&RemoteColumn, &str),
    select: &dyn Fn(&str) -> String,
) -> Result<Window> {
    let dialect = remote.dialect;
    let title = &column.described.name;
    let is_moment =
        matches!(column.data_type, DataType::Date | DataType::Timestamp | DataType::TimestampTz);
    let is_exact = column.is_integer()
        || column.is_unsized
        || matches!(column.data_type, DataType::Numeric { .. });
    let type_name = &*column.described.type_name;
    // SQL Server's drivers call a rowversion by its old name.
    let is_version =
        dialect == Dialect::SqlServer && ["timestamp", "rowversion"].contains(&type_name);
    if !is_moment && !is_exact && !is_version && dialect != Dialect::Sqlite {
        return Err(format!(
            "incremental needs exact numbers, dates or timestamps, which \"{title}\" is not"
        ));
    }
    // On the server's clock an hour comes twice each autumn.
    let in_seconds = dialect == Dialect::MariaDb && column.data_type == DataType::TimestampTz;
    let key = match () {
        () if in_seconds => format!("UNIX_TIMESTAMP({name})"),
        () if is_version => format!("CAST({name} AS BIGINT)"),
        () => name.to_owned(),
    };
    let as_text = |value: &str| as_text(dialect, is_moment, value);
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
            Dialect::SqlServer => sql_server_moment(type_name, watermark)?,
            Dialect::Other if column.data_type == DataType::Date => format!("{{d {quoted}}}"),
            Dialect::Other => format!("{{ts {quoted}}}"),
            _ => quoted,
        })
    };
    let (watermark, floor) = (&options.watermark, &options.floor);
    let above = |Floor { value, is_included }: &Floor| {
        Ok::<_, String>(format!(
            "{key} {} {}",
            if *is_included { ">=" } else { ">" },
            constant(value)?
        ))
    };
    let is_above = floor.as_ref().map_or(Ok("1 = 1".into()), above)?;
    let value = |sql: &str| Ok::<_, String>(remote.row(sql)?.pop().flatten());
    let count = |condition: &str| {
        let count = value(&format!("{} WHERE {condition}", select("COUNT(*)")))?;
        count.unwrap_or_default().parse::<u64>().map_err(|_| "the driver gives no count".to_owned())
    };
    let below = if floor.is_some() { count(&format!("NOT ({is_above})"))? } else { 0 };
    let Some(last) =
        value(&format!("{} WHERE {is_above}", select(&as_text(&format!("MAX({key})")))))?
    else {
        return Ok(Window {
            ranges: vec![("1 = 0".into(), Role::default())],
            watermark: watermark.clone(),
            floor: floor.clone(),
            below,
        });
    };
    if ["?", "infinity", "Infinity", "NaN"].contains(&&*last) {
        return Err(format!(
            "the greatest value of \"{title}\" is a float, bytes or infinite, and so cannot be a mark"
        ));
    }
    let within = format!("{is_above} AND {key} <= {}", constant(&last)?);
    if options.skips_present {
        let floor = Some(Floor { value: last.clone(), is_included: false });
        return Ok(Window {
            ranges: vec![("1 = 0".into(), Role::default())],
            watermark: Some(last),
            floor,
            below: below + count(&within)?,
        });
    }

    let most = options.overlap;
    let ranked = match dialect {
        Dialect::Other => format!(
            "{} WHERE {within}",
            select(&format!("{key} AS k, ROW_NUMBER() OVER (ORDER BY {key} DESC) AS n"))
        ),
        _ => format!(
            "{} WHERE {within} ORDER BY 1 DESC LIMIT 1 OFFSET {most}",
            select(&format!("{key} AS k, {} AS n", most + 1))
        ),
    };
    let raised = value(&match dialect {
        // The query may start with a WITH, which T-SQL takes in no subquery.
        Dialect::SqlServer => format!(
            "{} WHERE {within} ORDER BY {key} DESC OFFSET {most} ROWS FETCH NEXT 1 ROWS ONLY",
            select(&as_text(&key))
        ),
        _ => format!("SELECT {} FROM ({ranked}) r WHERE n = {}", as_text("MIN(k)"), most + 1),
    })?;
    let raised = raised.map(|value| Floor { value, is_included: true });
    let is_kept = raised.as_ref().map(above).transpose()?;
    // At a floor that is the watermark itself and excluded, nothing has been read before.
    let has_old = floor
        .as_ref()
        .is_none_or(|floor| floor.is_included || Some(&floor.value) != watermark.as_ref());
    let is_old = watermark
        .as_deref()
        .filter(|_| has_old)
        .map(constant)
        .transpose()?
        .map(|mark| format!("{key} <= {mark}"));
    let sides = |condition: Option<String>, otherwise: bool| match condition {
        Some(condition) => {
            vec![(format!(" AND {condition}"), true), (format!(" AND NOT ({condition})"), false)]
        }
        None => vec![(String::new(), otherwise)],
    };
    let mut ranges = Vec::new();
    for (age, is_old) in sides(is_old, false) {
        for (height, is_kept) in sides(is_kept.clone(), true).into_iter().rev() {
            ranges.push((format!("{within}{age}{height}"), Role { is_old, is_kept }));
        }
    }
    Ok(Window { ranges, watermark: Some(last), floor: raised.or(floor.clone()), below })
}

/// The SQL that gives a value as the text of a watermark.
fn as_text(dialect: Dialect, is_moment: bool, value: &str) -> String {
    match dialect {
        Dialect::PostgreSql => format!("{value}::text"),
        Dialect::MariaDb => format!("CAST({value} AS CHAR)"),
        Dialect::Sqlite => format!(
            "CASE typeof({value}) WHEN 'text' THEN '''' || {value} WHEN 'integer' THEN {value} WHEN 'null' THEN NULL ELSE '?' END"
        ),
        // The style 127 is ISO 8601, in UTC where the value has an offset.
        Dialect::SqlServer if is_moment => format!("CONVERT(VARCHAR(40), {value}, 127)"),
        Dialect::SqlServer | Dialect::Other => value.to_owned(),
    }
}

/// A constant of the column's own type, since a `datetime` equals no `datetime2` that has its digits. With a `T` in it, it
/// means the same in every language.
fn sql_server_moment(type_name: &str, watermark: &str) -> Result<String> {
    let own = ["date", "datetime", "smalldatetime", "datetimeoffset"]
        .into_iter()
        .find(|own| *own == type_name);
    if !watermark.bytes().all(|byte| byte.is_ascii_digit() || b"-:.+ TZ".contains(&byte)) {
        return Err(format!("{watermark:?} cannot be a mark"));
    }
    let iso = match watermark.split_once([' ', 'T']) {
        Some((day, time)) => format!("{day}T{}", time.replace(' ', "")),
        None => watermark.replace('-', ""),
    };
    Ok(format!("CAST('{iso}' AS {})", own.unwrap_or("datetime2")))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_mark_of_sql_server_has_its_columns_type() {
        for (type_name, mark, expected) in [
            (
                "datetime2",
                "2026-01-02T03:04:05.1234567",
                "CAST('2026-01-02T03:04:05.1234567' AS datetime2)",
            ),
            ("datetime", "2026-01-02 03:04:05.003", "CAST('2026-01-02T03:04:05.003' AS datetime)"),
            ("datetime", "2026-01-02", "CAST('20260102' AS datetime)"),
            (
                "datetimeoffset",
                "2026-01-02 03:04:05 +01:00",
                "CAST('2026-01-02T03:04:05+01:00' AS datetimeoffset)",
            ),
        ] {
            assert_eq!(super::sql_server_moment(type_name, mark).unwrap(), expected);
        }
        assert!(super::sql_server_moment("date", "1' OR '1").is_err());
    }
}
