//! An input that fills several tables: the topics of a pattern, or the tables of a remote schema.

use penstock_catalog::scheduler::{fill_template, is_template};
use penstock_core::{Cancel, Error, Result, quote_name};
use penstock_guess::LoadRequest;
use penstock_odbc::RemoteTable;
use penstock_vkconfig::tools;

use super::Options;

/// `--into` as SQL would write it, with quotes around each part that has `{topic}` or `{table}`.
pub(super) fn with_templates_quoted(into: &str) -> String {
    let part = |part: &str| {
        if is_template(part) && !into.contains('"') {
            quote_name(&part.to_lowercase())
        } else {
            part.to_owned()
        }
    };
    into.split('.').map(part).collect::<Vec<_>>().join(".")
}

/// A request for each table that is to be loaded.
pub(super) fn requests(
    options: &Options,
    request: LoadRequest,
    cancel: &Cancel,
) -> Result<Vec<LoadRequest>> {
    let named: Vec<(String, LoadRequest)> = if !options.tables.is_empty() {
        let connect = request
            .input
            .strip_prefix("odbc:")
            .ok_or_else(|| Error::invalid("--tables needs an input that starts with odbc:"))?;
        let of_table = |RemoteTable { schema, name, query, keys, not_null }| {
            let table = fill_template(&request.table, &name.replace('.', "_"));
            (
                format!("{schema}.{name}"),
                LoadRequest { table, query: Some(query), keys, not_null, ..request.clone() },
            )
        };
        penstock_odbc::tables(connect, &options.tables, cancel)
            .map_err(Error::invalid)?
            .into_iter()
            .map(of_table)
            .collect()
    } else if is_template(&request.table) {
        let address = request.input.rsplit_once('/').map_or("", |(address, _)| address);
        let of_topic = |topic: String| {
            let (input, table) =
                (format!("{address}/{topic}"), fill_template(&request.table, &topic));
            (topic, LoadRequest { input, table, may_be_empty: true, ..request.clone() })
        };
        tools::matching_topics(&request.input, cancel)?.into_iter().map(of_topic).collect()
    } else {
        return Ok(vec![request]);
    };
    for (index, (source, request)) in named.iter().enumerate() {
        if let Some((other, _)) =
            named[..index].iter().find(|(_, other)| other.table == request.table)
        {
            return Err(Error::invalid(format!(
                "{other} and {source} would both go into {}; --into can have {{table}} or {{topic}} for each one's name",
                request.table
            )));
        }
    }
    Ok(named.into_iter().map(|(_, request)| request).collect())
}
