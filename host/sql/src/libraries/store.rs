//! The catalog's rows for libraries and functions.

use std::sync::Arc;
use std::time::Duration;

use penstock_core::Cancel;
use penstock_runtime::{Library, Limits, Plugin};

use crate::Error;
use crate::connection::Connection;
use crate::database::Shared;
use crate::error::Result;

/// The catalog as one connection's transaction sees it.
pub(super) struct Store<'a> {
    pub shared: &'a Arc<Shared>,
    pub connection: &'a Connection,
}

impl Store<'_> {
    fn rows<const COLUMNS: usize>(&self, sql: &str) -> Result<Vec<[String; COLUMNS]>> {
        let rows = self.connection.rows(sql, &[])?;
        let values = |mut row: Vec<Option<String>>| {
            std::array::from_fn(|index| row[index].take().unwrap_or_default())
        };
        Ok(rows.into_iter().map(values).collect())
    }

    /// A number that is another after any process has changed a PostgreSQL's libraries.
    pub(super) fn version(&self) -> Result<u64> {
        let sql = "SELECT hashtextextended(coalesce(string_agg(place, ' ' ORDER BY place), ''), 0) FROM (\
                   SELECT concat(xmin, ctid) AS place FROM penstock_catalog.libraries UNION ALL \
                   SELECT concat(ctid, xmin) FROM penstock_catalog.functions) AS places";
        Ok(self.connection.value(sql, &[])?.parse::<i64>().map_err(Error::new)?.cast_unsigned())
    }

    /// The libraries, and their functions under the names that statements use.
    pub(super) fn read(&self) -> Result<(Vec<Library>, Vec<Plugin>)> {
        let catalog = &self.shared.catalog;
        let (mut libraries, mut functions) = (Vec::new(), Vec::new());
        let rows = self.rows::<9>(&format!(
            "SELECT name, digest, description, memory_limit, total_memory_limit, time_limit_ms, \
             returned_limit, output_limit, poison_limit FROM {catalog}.libraries ORDER BY key"
        ))?;
        for [name, digest, description, limits @ ..] in rows {
            let [memory, total_memory, time, returned, output, poison] =
                limits.map(|limit| limit.parse().unwrap_or(0));
            let stored = self.shared.runtime.stored(&digest, &description, self.fetch(&digest));
            let mut library =
                stored.map_err(|failure| Error::new(format!("library {name} {failure}")))?;
            library.limits = Limits {
                memory,
                total_memory,
                time: Duration::from_millis(time),
                returned,
                output,
                poison,
            };
            library.name = name;
            libraries.push(library);
        }
        if libraries.is_empty() {
            return Ok((libraries, functions));
        }
        let exported: Vec<Plugin> = libraries.iter().flat_map(Library::plugins).collect();
        let names = format!(
            "SELECT name, library_key, exported_name FROM {catalog}.functions ORDER BY key"
        );
        for [name, library, exported_name] in self.rows(&names)? {
            let is_it = |plugin: &&Plugin| {
                plugin.name() == exported_name && plugin.library().name.to_lowercase() == library
            };
            functions
                .extend(exported.iter().find(is_it).map(|plugin| plugin.clone().renamed(&name)));
        }
        Ok((libraries, functions))
    }

    /// It runs inside a statement, so it takes a connection of its own.
    fn fetch(&self, digest: &str) -> penstock_runtime::Fetch {
        let (shared, digest) = (Arc::downgrade(self.shared), digest.to_owned());
        Box::new(move || {
            let shared = shared.upgrade().ok_or("its database is closed")?;
            let sql = format!("SELECT code FROM {}.components WHERE digest = $1", shared.catalog);
            let connection =
                shared.connect("", Cancel::default()).map_err(|error| error.message)?;
            let code = connection.bytes(&sql, &[&digest]);
            code.map_err(|error| error.message)?.ok_or("its code is not in the catalog".into())
        })
    }

    /// Adds a library with no functions. Its limits are those of [`Self::set_limits`].
    pub(super) fn add(&self, library: &Library, path: &str, code: Vec<u8>) -> Result<()> {
        let catalog = &self.shared.catalog;
        let contract = library.links().ok().and_then(|links| links.contract());
        let contract = contract.map(|version| version.to_string()).unwrap_or_default();
        let (key, json, size) =
            (library.name.to_lowercase(), library.description_json(), code.len());
        self.connection.execute(
            &format!("INSERT INTO {catalog}.libraries VALUES ($1, $2, $3, $4, $5, $6, {size}, now(), 0, 0, 0, 0, 0, 0)"),
            &[&key, &library.name, library.digest(), &json, &contract, path],
        )?;
        let insert =
            format!("INSERT INTO {catalog}.components VALUES ($1, $2) ON CONFLICT DO NOTHING");
        self.connection.execute_with_bytes(&insert, &[library.digest()], code)?;
        self.set_limits(library)
    }

    pub(super) fn set_limits(&self, library: &Library) -> Result<()> {
        let Limits { memory, total_memory, time, returned, output, poison } = library.limits;
        let sql = format!(
            "UPDATE {}.libraries SET memory_limit = {memory}, total_memory_limit = {total_memory}, \
             time_limit_ms = {}, returned_limit = {returned}, output_limit = {output}, \
             poison_limit = {poison} WHERE key = $1",
            self.shared.catalog,
            time.as_millis()
        );
        Ok(self.connection.execute(&sql, &[&library.name.to_lowercase()]).map(drop)?)
    }

    /// Removes a library with its functions.
    pub(super) fn remove(&self, library: &Library) -> Result<()> {
        // Damaged code must not keep a library from being dropped.
        _ = library.hold_code();
        let (catalog, key) = (&self.shared.catalog, library.name.to_lowercase());
        self.connection
            .execute(&format!("DELETE FROM {catalog}.functions WHERE library_key = $1"), &[&key])?;
        self.connection
            .execute(&format!("DELETE FROM {catalog}.libraries WHERE key = $1"), &[&key])?;
        let unused = format!(
            "DELETE FROM {catalog}.components WHERE digest NOT IN (SELECT digest FROM {catalog}.libraries)"
        );
        Ok(self.connection.execute(&unused, &[]).map(drop)?)
    }

    pub(super) fn add_function(&self, plugin: &Plugin) -> Result<()> {
        self.shared.engine.add_settings(plugin)?;
        let described = plugin.description();
        let (is_volatile, is_strict) = (plugin.is_volatile(), !plugin.is_called_on_null());
        let sql = format!(
            "INSERT INTO {}.functions VALUES ($1, $2, $3, $4, $5, $6, $7, $8, {is_volatile}, {is_strict})",
            self.shared.catalog
        );
        let parameters: Vec<String> =
            described.parameters.iter().map(penstock_runtime::show_parameter).collect();
        let texts = [
            &*plugin.name().to_lowercase(),
            plugin.name(),
            &plugin.library().name.to_lowercase(),
            &described.name,
            &described.kind,
            &penstock_runtime::show_arguments(&described.arguments),
            &parameters.join(", "),
            &described.summary,
        ];
        Ok(self.connection.execute(&sql, &texts).map(drop)?)
    }

    pub(super) fn remove_function(&self, plugin: &Plugin) -> Result<()> {
        let sql = format!("DELETE FROM {}.functions WHERE key = $1", self.shared.catalog);
        Ok(self.connection.execute(&sql, &[&plugin.name().to_lowercase()]).map(drop)?)
    }
}
