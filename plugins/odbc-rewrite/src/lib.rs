//! Writes the SQL that a remote database runs for one scan of an external table.
//!
//! The host checks every predicate again, so the SQL may return too many rows, but never too few.
//! A predicate speaks of values as they are after loading, where `ALLOW` may have rounded them, cut
//! them to a width or made them NULL. Whatever cannot be shown to keep those rows is left out.

mod column;
mod dialect;
mod literal;
mod predicate;
mod query;
mod text;

pub use dialect::Dialect;
pub use literal::is_number;
use penstock_sdk::contract::{Properties, Rewritten, Scan};
use penstock_sdk::{Definition, Error, Host, Library, Result};
pub use query::{is_query, trim};

use crate::column::Pair;

pub const LIBRARY: &str = "ODBCLoaderLib";
pub const NAME: &str = "ODBCRewriter";

pub fn library() -> Library {
    let rewriter = Definition::rewriter(NAME, |scan, _: &dyn Host| rewrite(scan))
        .summary("Pushes predicates and the wanted columns down to a remote database.");
    Library::new(LIBRARY, env!("CARGO_PKG_VERSION")).with(rewriter)
}

#[cfg(feature = "component")]
penstock_sdk::export!(library);

pub fn rewrite(scan: &Scan) -> Result<Rewritten> {
    let (dialect, remote) = (Dialect::named(&scan.dialect), &scan.remote_columns);
    if remote.len() != scan.local_columns.len() {
        return Err(Error::parameter("the query and the table differ in their number of columns"));
    }
    let quote = scan.properties.value("quote").unwrap_or(dialect.quote());
    let (source, names) = dialect.source(
        &scan.query,
        &remote.iter().map(|field| &*field.name).collect::<Vec<_>>(),
        quote,
    );
    let is_utf8 = scan.properties.is_set("utf-8");
    let pairs = scan.local_columns.iter().zip(remote).zip(&names);
    let pairs: Vec<Pair> = pairs
        .map(|((local, remote), name)| Pair::new(dialect, is_utf8, name, local, remote))
        .collect();

    let wanted = scan.wanted.iter().map(|&column| names.get(column as usize).map(String::as_str));
    let wanted: Option<Vec<&str>> = wanted.collect();
    let wanted = wanted.ok_or_else(|| Error::parameter("a wanted column does not exist"))?;
    let list = if wanted.is_empty() { "1".into() } else { wanted.join(", ") };
    let mut sql = source.select(&list);
    let conditions = predicate::conditions(&scan.predicates, &pairs);
    if !conditions.is_empty() {
        sql = format!("{sql} WHERE {}", conditions.join(" AND "));
    }
    Ok(Rewritten { sql, columns: scan.wanted.clone(), properties: Vec::new() })
}
