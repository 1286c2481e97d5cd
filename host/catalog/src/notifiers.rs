//! Notifiers and their policies, with the keys, certificates and TLS configurations that they use.
//! Each of the four kinds of *object* has a table, and a name in lower case.

use std::fmt::Display;

use penstock_core::{Error, Reference, Result};
use penstock_syntax::ObjectKind::{self, Certificate, Key, Notifier, TlsConfiguration};

use crate::Catalog;

/// The tables that a scheduler reads to send its events to a notifier.
pub const READ_BY_SCHEDULERS: [&str; 6] = [
    "notifiers",
    "notifier_policies",
    "tls_configurations",
    "tls_authorities",
    "certificates",
    "stored_values",
];

/// Who can use each kind: their kind, their table, its column with their name, and that with the used one's.
const USERS: [(ObjectKind, ObjectKind, [&str; 3]); 5] = [
    (Key, Certificate, ["certificates", "name", "private_key"]),
    (Certificate, Certificate, ["certificates", "name", "signed_by"]),
    (Certificate, TlsConfiguration, ["tls_configurations", "name", "certificate"]),
    (Certificate, TlsConfiguration, ["tls_authorities", "configuration", "certificate"]),
    (TlsConfiguration, Notifier, ["notifiers", "name", "tls_configuration"]),
];

/// One object, which need not exist.
#[derive(Clone, Copy)]
pub struct Object<'a> {
    pub catalog: Catalog<'a>,
    pub kind: ObjectKind,
    pub name: &'a str,
}

/// As in `certificate root`.
impl Display for Object<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            formatter,
            "{} {}",
            self.kind.keywords().to_lowercase().replace("tls", "TLS"),
            self.name
        )
    }
}

impl<'a> Object<'a> {
    fn table(&self) -> String {
        self.catalog.table(match self.kind {
            Notifier => "notifiers",
            Key => "cryptographic_keys",
            Certificate => "certificates",
            TlsConfiguration => "tls_configurations",
        })
    }

    fn change(&self, sql: &str, texts: &[&str]) -> Result<()> {
        self.catalog.database.execute(sql, &[&[self.name], texts].concat()).map(drop)
    }

    /// Another object of the same catalog.
    pub fn other<'b>(&self, kind: ObjectKind, name: &'b str) -> Object<'b>
    where
        'a: 'b,
    {
        Object { catalog: self.catalog, kind, name }
    }

    /// Whether the catalog has it.
    pub fn exists(&self) -> Result<bool> {
        self.catalog
            .database
            .exists(&format!("SELECT 1 FROM {} WHERE name = $1", self.table()), &[self.name])
    }

    /// Some columns of its row. It is an error if it has none.
    pub fn fields<const COUNT: usize>(
        &self,
        columns: [&'static str; COUNT],
    ) -> Result<[Option<String>; COUNT]> {
        let sql = format!("SELECT {} FROM {} WHERE name = $1", columns.join(", "), self.table());
        let row = self
            .catalog
            .database
            .rows(&sql, &[self.name])?
            .pop()
            .and_then(|row| row.try_into().ok());
        row.ok_or_else(|| Error::invalid(format!("{self} does not exist")))
    }

    /// Adds its row, with the defaults.
    pub fn add(&self) -> Result<()> {
        self.change(&format!("INSERT INTO {} (name) VALUES ($1)", self.table()), &[])
    }

    /// Sets a column of this type. An empty value is NULL.
    pub fn set(&self, column: &'static str, type_name: &'static str, value: &str) -> Result<()> {
        self.change(
            &format!(
                "UPDATE {} SET {column} = CAST(nullif($2, '') AS {type_name}) WHERE name = $1",
                self.table()
            ),
            &[value],
        )
    }

    /// Removes its row and its value, and a TLS configuration's list of authorities.
    pub fn remove(&self) -> Result<()> {
        self.change(&format!("DELETE FROM {} WHERE name = $1", self.table()), &[])?;
        let values = self.catalog.table("stored_values");
        self.change(
            &format!("DELETE FROM {values} WHERE name = $1 AND kind = $2"),
            &[self.kind.keywords()],
        )?;
        if self.kind == TlsConfiguration { self.remove_authorities(None) } else { Ok(()) }
    }

    /// The kind and the name of each object that uses it.
    pub fn users(&self) -> Result<Vec<(ObjectKind, String)>> {
        let mut users = Vec::new();
        for (_, kind, [table, name, used]) in
            USERS.into_iter().filter(|(used, ..)| *used == self.kind)
        {
            let sql = format!("SELECT {name} FROM {} WHERE {used} = $1", self.catalog.table(table));
            users.extend(
                self.catalog.texts(&sql, &[self.name])?.into_iter().map(|[name]| (kind, name)),
            );
        }
        Ok(users)
    }

    /// Its value, which may be secret, with the word for the reference if that is only the name of one.
    pub fn value(&self) -> Result<Option<(Option<String>, String)>> {
        let sql = format!(
            "SELECT reference, value FROM {} WHERE name = $1 AND kind = $2",
            self.catalog.table("stored_values")
        );
        let row = self.catalog.texts(&sql, &[self.name, self.kind.keywords()])?.pop();
        Ok(row.map(|[reference, value]| (Some(reference).filter(|word| !word.is_empty()), value)))
    }

    /// Stores its value, or the name of what holds that.
    pub fn set_value(&self, reference: Option<Reference>, value: &str) -> Result<()> {
        let sql = format!(
            "INSERT INTO {} VALUES ($2, $1, nullif($3, ''), $4) ON CONFLICT (kind, name) \
             DO UPDATE SET reference = excluded.reference, value = excluded.value",
            self.catalog.table("stored_values")
        );
        self.change(&sql, &[self.kind.keywords(), reference.map_or("", Reference::word), value])
    }

    /// The names of the certificates that a TLS configuration trusts.
    pub fn authorities(&self) -> Result<Vec<String>> {
        let sql = format!(
            "SELECT certificate FROM {} WHERE configuration = $1 ORDER BY 1",
            self.catalog.table("tls_authorities")
        );
        Ok(self.catalog.texts::<1>(&sql, &[self.name])?.into_flattened())
    }

    /// Has a TLS configuration trust a certificate.
    pub fn add_authority(&self, certificate: &str) -> Result<()> {
        let table = self.catalog.table("tls_authorities");
        self.change(
            &format!("INSERT INTO {table} VALUES ($1, $2) ON CONFLICT DO NOTHING"),
            &[certificate],
        )
    }

    /// Has a TLS configuration no longer trust one certificate, or any.
    pub fn remove_authorities(&self, certificate: Option<&str>) -> Result<()> {
        let table = self.catalog.table("tls_authorities");
        self.change(
            &format!("DELETE FROM {table} WHERE configuration = $1 AND $2 IN ('', certificate)"),
            &[certificate.unwrap_or_default()],
        )
    }
}

/// Has a notifier send the events of a component to a topic.
#[derive(Clone)]
pub struct Policy {
    pub component: String,
    pub notifier: String,
    pub topic: String,
}

impl Policy {
    /// All of them, in order.
    pub fn all(catalog: Catalog<'_>) -> Result<Vec<Self>> {
        let sql = format!(
            "SELECT component, notifier, channel FROM {} ORDER BY 1, 2, 3",
            catalog.table("notifier_policies")
        );
        let policy =
            |[component, notifier, topic]: [String; 3]| Self { component, notifier, topic };
        Ok(catalog.texts(&sql, &[])?.into_iter().map(policy).collect())
    }

    /// Adds it or removes it. Says whether that has changed anything.
    pub fn set(&self, catalog: Catalog<'_>, is_on: bool) -> Result<bool> {
        let table = catalog.table("notifier_policies");
        let sql = if is_on {
            format!("INSERT INTO {table} VALUES ($1, $2, $3) ON CONFLICT DO NOTHING")
        } else {
            format!("DELETE FROM {table} WHERE component = $1 AND notifier = $2 AND channel = $3")
        };
        Ok(catalog.database.execute(&sql, &[&self.component, &self.notifier, &self.topic])? > 0)
    }
}

/// The names of the notifiers that are enabled.
pub fn enabled(catalog: Catalog<'_>) -> Result<Vec<String>> {
    let sql = format!("SELECT name FROM {} WHERE is_enabled", catalog.table("notifiers"));
    Ok(catalog.texts::<1>(&sql, &[])?.into_flattened())
}
