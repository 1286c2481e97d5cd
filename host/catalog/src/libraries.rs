//! Users' libraries, their code, and the names of their functions.

use std::time::Duration;

use penstock_core::{Error, ErrorKind, Result};
use penstock_runtime::{Fetch, Kind, Library, Limits, Plugin, Runtime};

use crate::Catalog;

/// The libraries, and their functions under the names that statements use. `fetch` makes what gets the code
/// with a digest, at its first call.
pub fn read(
    catalog: Catalog<'_>,
    runtime: &Runtime,
    fetch: &dyn Fn(&str) -> Fetch,
) -> Result<(Vec<Library>, Vec<Plugin>)> {
    let sql = format!(
        "SELECT name, digest, description, memory_limit, total_memory_limit, time_limit_ms, \
         returned_limit, output_limit, poison_limit, state_limit FROM {} ORDER BY key",
        catalog.table("libraries")
    );
    let mut libraries = Vec::new();
    for [name, digest, description, limits @ ..] in catalog.texts::<10>(&sql, &[])? {
        let [memory, total_memory, time, returned, output, poison, state] =
            limits.map(|limit| limit.parse().unwrap_or(0));
        let stored = runtime.stored(&digest, &description, fetch(&digest));
        let mut library = stored
            .map_err(|failure| Error::of(ErrorKind::Plugin, format!("library {name} {failure}")))?;
        library.limits = Limits {
            memory,
            total_memory,
            time: Duration::from_millis(time),
            returned,
            output,
            poison,
            state,
        };
        library.name = name;
        libraries.push(library);
    }
    let mut functions = Vec::new();
    if !libraries.is_empty() {
        let exported: Vec<Plugin> = libraries.iter().flat_map(Library::plugins).collect();
        let sql = format!(
            "SELECT name, library_key, exported_name FROM {} ORDER BY key",
            catalog.table("functions")
        );
        for [name, library, exported_name] in catalog.texts(&sql, &[])? {
            let is_it = |plugin: &&Plugin| {
                plugin.name() == exported_name && key(plugin.library()) == library
            };
            functions
                .extend(exported.iter().find(is_it).map(|plugin| plugin.clone().renamed(&name)));
        }
    }
    Ok((libraries, functions))
}

/// The component with this digest.
pub fn code(catalog: Catalog<'_>, digest: &str) -> Result<Option<Vec<u8>>> {
    catalog.database.bytes(
        &format!("SELECT code FROM {} WHERE digest = $1", catalog.table("components")),
        &[digest],
    )
}

/// The name and the kind of the user's function that has this name in any case.
pub fn find_function(catalog: Catalog<'_>, name: &str) -> Result<Option<(String, Option<Kind>)>> {
    let sql =
        format!("SELECT name, kind FROM {} WHERE key = lower($1)", catalog.table("functions"));
    Ok(catalog.texts(&sql, &[name])?.pop().map(|[name, kind]| (name, Kind::named(&kind))))
}

/// One version of a library's code.
pub struct Version {
    pub digest: String,
    /// Where it was read from.
    pub path: String,
}

/// A library's version, and the one that it has replaced if that is kept.
pub fn versions(catalog: Catalog<'_>, library: &Library) -> Result<(Version, Option<Version>)> {
    let sql = format!(
        "SELECT digest, file_name, previous_digest, previous_file_name FROM {} WHERE key = $1",
        catalog.table("libraries")
    );
    let [digest, path, previous, previous_path] =
        catalog.texts(&sql, &[&key(library)])?.pop().unwrap_or_default();
    Ok((
        Version { digest, path },
        (!previous.is_empty()).then_some(Version { digest: previous, path: previous_path }),
    ))
}

/// Adds a library with no functions. `path` is where its `code` was read from.
pub fn add(
    catalog: Catalog<'_>,
    library: &Library,
    path: &str,
    code: Vec<u8>,
    previous: Option<&Version>,
) -> Result<()> {
    let contract = library.links().ok().and_then(|links| links.contract());
    let contract = contract.map(|version| version.to_string()).unwrap_or_default();
    catalog.database.execute(
        &format!(
            "INSERT INTO {} VALUES ($1, $2, $3, $4, $5, $6, {}, now(), 0, 0, 0, 0, 0, 0, 0, nullif($7, ''), nullif($8, ''))",
            catalog.table("libraries"),
            code.len()
        ),
        &[
            &key(library),
            &library.name,
            library.digest(),
            &library.description_json(),
            &contract,
            path, previous.map_or("", |version| &version.digest), previous.map_or("", |version| &version.path),
        ],
    )?;
    let insert = format!(
        "INSERT INTO {} VALUES ($1, $2) ON CONFLICT DO NOTHING",
        catalog.table("components")
    );
    catalog.database.execute_with_bytes(&insert, &[library.digest()], code)?;
    set_limits(catalog, library)
}

/// Stores the limits that a library has now.
pub fn set_limits(catalog: Catalog<'_>, library: &Library) -> Result<()> {
    let Limits { memory, total_memory, time, returned, output, poison, state } = library.limits;
    let sql = format!(
        "UPDATE {} SET memory_limit = {memory}, total_memory_limit = {total_memory}, \
         time_limit_ms = {}, returned_limit = {returned}, output_limit = {output}, \
         poison_limit = {poison}, state_limit = {state} WHERE key = $1",
        catalog.table("libraries"),
        time.as_millis()
    );
    catalog.database.execute(&sql, &[&key(library)]).map(drop)
}

/// Removes a library with its functions. Loads that run it keep its code.
pub fn remove(catalog: Catalog<'_>, library: &Library) -> Result<()> {
    // Damaged code must not keep a library from being dropped.
    _ = library.hold_code();
    let database = catalog.database;
    let [functions, libraries] = ["functions", "libraries"].map(|name| catalog.table(name));
    database
        .execute(&format!("DELETE FROM {functions} WHERE library_key = $1"), &[&key(library)])?;
    database.execute(&format!("DELETE FROM {libraries} WHERE key = $1"), &[&key(library)]).map(drop)
}

/// Deletes the code that is neither a library's version nor the one before it.
pub fn remove_unused_code(catalog: Catalog<'_>) -> Result<()> {
    let [libraries, components] = ["libraries", "components"].map(|name| catalog.table(name));
    let is_used = format!(
        "SELECT 1 FROM {libraries} AS used WHERE kept.digest IN (used.digest, used.previous_digest)"
    );
    catalog
        .database
        .execute(&format!("DELETE FROM {components} AS kept WHERE NOT EXISTS ({is_used})"), &[])
        .map(drop)
}

/// Gives a function of a stored library the name that `plugin` has.
pub fn add_function(catalog: Catalog<'_>, plugin: &Plugin) -> Result<()> {
    let described = plugin.description();
    let sql = format!(
        "INSERT INTO {} VALUES ($1, $2, $3, $4, $5, $6, $7, $8, {}, {})",
        catalog.table("functions"),
        plugin.is_volatile(),
        !plugin.is_called_on_null()
    );
    let parameters: Vec<String> =
        described.parameters.iter().map(penstock_runtime::show_parameter).collect();
    let texts = [
        &*plugin.name().to_lowercase(),
        plugin.name(),
        &key(plugin.library()),
        &described.name,
        &described.kind,
        &penstock_runtime::show_arguments(&described.arguments),
        &parameters.join(", "),
        &described.summary,
    ];
    catalog.database.execute(&sql, &texts).map(drop)
}

/// Frees the name that `plugin` has.
pub fn remove_function(catalog: Catalog<'_>, plugin: &Plugin) -> Result<()> {
    let sql = format!("DELETE FROM {} WHERE key = $1", catalog.table("functions"));
    catalog.database.execute(&sql, &[&plugin.name().to_lowercase()]).map(drop)
}

fn key(library: &Library) -> String {
    library.name.to_lowercase()
}
