//! `CREATE LIBRARY`, `CREATE FILTER`, and their like.

use penstock_catalog::libraries as stored;
use penstock_core::{Error, Name, NamedValue, Result, did_you_mean};
use penstock_rewrite::OFFSETS_FUNCTION;
use penstock_runtime::{Context, Kind, Library, Limits, Plugin, Plugins, is_name};
use penstock_session::{Libraries, Session};
use penstock_syntax::{Existing, LibraryAction, LibrarySource, LibraryStatement};

/// Changes the libraries inside a session's open transaction.
pub(super) struct Editor<'a> {
    pub session: &'a Session,
    /// As they were before the statement.
    pub libraries: &'a Libraries,
}

impl Editor<'_> {
    /// Gives the library whose code it has stored, if any.
    pub(super) fn apply(&self, statement: &LibraryStatement) -> Result<Option<Library>> {
        let LibraryStatement { name, action } = statement;
        check_schema(name)?;
        let done = match action {
            LibraryAction::Store { existing, source, limits } => {
                return self.store_library(name, *existing, source.as_ref(), limits);
            }
            LibraryAction::RollBack => return self.roll_back(name).map(Some),
            LibraryAction::Drop { if_exists, cascade } => match self.library(name) {
                Err(error) if *if_exists => self.skip(error.message),
                library => self.drop_library(library?, *cascade),
            },
            LibraryAction::CreateFunction { existing, kind, exported, library, not_fenced } => {
                check_schema(library)?;
                let plugins = Plugins(self.library(library)?.plugins());
                let plugin = plugins.of_kind(&exported.0, kind_named(kind));
                let plugin = plugin.map_err(|error| {
                    Error::invalid_at(exported.1, format!("in library {library}, {error}"))
                })?;
                if *not_fenced {
                    self.session
                        .warnings()
                        .notice("NOT FENCED does not apply: a plugin always runs in the sandbox");
                }
                self.create_function(name, *existing, plugin.clone().renamed(name.last()))
            }
            LibraryAction::DropFunction { kind, if_exists } => {
                let functions = Plugins(self.libraries.functions.clone());
                match functions.of_kind(name.last(), kind_named(kind)) {
                    Ok(plugin) => stored::remove_function(self.session.catalog(), plugin),
                    Err(error) if *if_exists && functions.find(name.last()).is_none() => {
                        self.skip(error)
                    }
                    Err(error) => Err(Error::invalid_at(
                        name.span.start,
                        format!("in the libraries, {error}"),
                    )),
                }
            }
        };
        done.map(|()| None)
    }

    fn skip(&self, why: String) -> Result<()> {
        self.session.warnings().notice(format!("nothing is done: {why}"));
        Ok(())
    }

    fn add_function(&self, plugin: &Plugin) -> Result<()> {
        self.session.instance().engine().add_settings(plugin)?;
        stored::add_function(self.session.catalog(), plugin)
    }

    fn library(&self, name: &Name) -> Result<&Library> {
        let mut libraries = self.libraries.stored.iter();
        let found =
            libraries.find(|library| library.name.to_lowercase() == name.last().to_lowercase());
        found.ok_or_else(|| {
            let advice = did_you_mean(
                name.last(),
                self.libraries.stored.iter().map(|library| &*library.name),
            );
            let advice = advice.map(|advice| format!("; {advice}")).unwrap_or_default();
            Error::invalid_at(
                name.span.start,
                format!("there is no library named {}{advice}", name.last()),
            )
        })
    }

    /// The library's functions that have been given other names.
    fn aliases(&self, library: &Library) -> impl Iterator<Item = &Plugin> {
        self.libraries.functions.iter().filter(|plugin| {
            plugin.library().name == library.name
                && !plugin.name().eq_ignore_ascii_case(&plugin.description().name)
        })
    }

    fn store_library(
        &self,
        name: &Name,
        existing: Existing,
        source: Option<&LibrarySource>,
        given: &[NamedValue],
    ) -> Result<Option<Library>> {
        let old = match (self.library(name), existing) {
            (Ok(_), Existing::Refuse) => {
                let message =
                    format!("library {name} exists already; CREATE OR REPLACE LIBRARY replaces it");
                return Err(Error::invalid_at(name.span.start, message));
            }
            (Ok(_), Existing::Keep) => {
                return self.skip(format!("library {name} exists already")).map(|()| None);
            }
            (old, Existing::Alter) => Some(old?),
            (old, _) => old.ok(),
        };
        let limits = with_limits(old.map(|old| old.limits).unwrap_or_default(), given)?;
        let Some(source) = source else {
            let mut library = self.library(name)?.clone();
            library.limits = limits;
            return stored::set_limits(self.session.catalog(), &library).map(|()| None);
        };
        let (path, code) = super::code::read(self.session, source)?;
        let versions = old.map(|old| stored::versions(self.session.catalog(), old)).transpose()?;
        // The same code again is no new version.
        let previous = versions.and_then(|(now, previous)| {
            if now.digest == penstock_runtime::digest(&code) { previous } else { Some(now) }
        });
        self.replace(name, old, limits, (&path, source.path.1, code), previous.as_ref()).map(Some)
    }

    fn roll_back(&self, name: &Name) -> Result<Library> {
        let (old, catalog) = (self.library(name)?, self.session.catalog());
        let none = || {
            Error::invalid_at(
                name.span.start,
                format!(
                    "library {name} has no earlier version; only the one before the last replacement is kept"
                ),
            )
        };
        let previous = stored::versions(catalog, old)?.1.ok_or_else(none)?;
        let code = stored::code(catalog, &previous.digest)?.ok_or_else(none)?;
        self.replace(name, Some(old), old.limits, (&previous.path, name.span.start, code), None)
    }

    /// Stores code in place of any `old` version. It was read from a path, which stands at a byte of the statement.
    fn replace(
        &self,
        name: &Name,
        old: Option<&Library>,
        limits: Limits,
        (path, at, code): (&str, usize, Vec<u8>),
        previous: Option<&stored::Version>,
    ) -> Result<Library> {
        let context = Context {
            cancel: self.session.cancel().clone(),
            warnings: self.session.warnings().clone(),
            ..Context::default()
        };
        let library = self.session.instance().runtime().load(&code, limits, &context);
        let mut library =
            library.map_err(|failure| Error::invalid_at(at, format!("{path} {failure}")))?;
        name.last().clone_into(&mut library.name);

        let exported = Plugins(library.plugins());
        let mut functions = Vec::new();
        for alias in old.into_iter().flat_map(|old| self.aliases(old)) {
            let plugin =
                exported.of_kind(&alias.description().name, alias.kind()).map_err(|error| {
                    Error::invalid_at(
                        at,
                        format!("{} must be dropped first: in {path}, {error}", alias.name()),
                    )
                })?;
            functions.push(plugin.clone().renamed(alias.name()));
        }
        let owners = self.owners(&exported.0, old)?;
        for (plugin, owner) in exported.0.into_iter().zip(owners) {
            let is_aliased =
                functions.iter().any(|alias| alias.name().eq_ignore_ascii_case(plugin.name()));
            match owner.or(is_aliased.then(|| "another of its functions".into())) {
                None => functions.push(plugin),
                Some(owner) => self.session.warnings().warn(format!("the name {0} belongs to {owner}; to use this one, CREATE {1} another_name AS NAME '{0}' LIBRARY {name}",
                    plugin.name(),
                    keyword(plugin.kind()))),
            }
        }
        old.map_or(Ok(()), |old| stored::remove(self.session.catalog(), old))?;
        stored::add(self.session.catalog(), &library, path, code, previous)?;
        functions.iter().try_for_each(|plugin| self.add_function(plugin)).map(|()| library)
    }

    /// For each plugin, who has its name now, leaving out the library that is being replaced.
    fn owners(
        &self,
        plugins: &[Plugin],
        replaced: Option<&Library>,
    ) -> Result<Vec<Option<String>>> {
        let names: Vec<&str> =
            plugins.iter().filter(|plugin| plugin.is_function()).map(Plugin::name).collect();
        let engines = match names.is_empty() {
            true => Vec::new(),
            false => self.session.embedded().taken_names(&names)?,
        };
        let owner = |plugin: &Plugin| {
            let (name, known) = (plugin.name(), self.libraries.plugins.find(plugin.name()));
            let is_reserved = self
                .session
                .connectors()
                .iter()
                .map(|connector| connector.name())
                .chain([OFFSETS_FUNCTION])
                .any(|each| each.eq_ignore_ascii_case(name));
            match known
                .filter(|_| self.libraries.has_function(name))
                .map(|other| &other.library().name)
            {
                Some(library) if replaced.is_some_and(|old| old.name == *library) => None,
                Some(library) => Some(format!("library {library}")),
                None if known.is_some() || is_reserved => Some("a built-in plugin".to_owned()),
                None => engines
                    .contains(&name.to_lowercase())
                    .then(|| "a function of the database".to_owned()),
            }
        };
        Ok(plugins.iter().map(owner).collect())
    }

    fn drop_library(&self, library: &Library, cascade: bool) -> Result<()> {
        let aliases: Vec<&str> = self.aliases(library).map(Plugin::name).collect();
        if !aliases.is_empty() && !cascade {
            let (name, aliases) = (&library.name, aliases.join(", "));
            return Err(Error::invalid(format!(
                "library {name} is used by {aliases}; add CASCADE to drop all"
            )));
        }
        stored::remove(self.session.catalog(), library)
    }

    fn create_function(&self, name: &Name, existing: Existing, plugin: Plugin) -> Result<()> {
        let wrong = |message: String| Err(Error::invalid_at(name.span.start, message));
        if !is_name(plugin.name()) {
            return wrong("a function's name is made of letters, digits and underscores".into());
        }
        let old = self
            .libraries
            .plugins
            .find(plugin.name())
            .filter(|_| self.libraries.has_function(plugin.name()));
        let owner = self.owners(std::slice::from_ref(&plugin), None)?.remove(0);
        match (old, owner) {
            // A script for Vertica names every function, also where the name stays the same.
            (Some(old), _) if *old == plugin && old.library().name == plugin.library().name => {
                return Ok(());
            }
            (Some(old), _) if existing == Existing::Replace => {
                stored::remove_function(self.session.catalog(), old)?
            }
            (_, Some(owner)) if existing == Existing::Keep => {
                return self.skip(format!("the name {name} belongs to {owner}"));
            }
            (_, Some(owner)) => return wrong(format!("the name {name} belongs to {owner}")),
            (_, None) => {}
        }
        self.add_function(&plugin)
    }
}

fn check_schema(name: &Name) -> Result<()> {
    match &name.parts[..] {
        [_] => Ok(()),
        [schema, _] if schema.eq_ignore_ascii_case("public") => Ok(()),
        _ => Err(Error::invalid_at(
            name.span.start,
            "libraries and their functions are all in the schema public",
        )),
    }
}

fn with_limits(mut limits: Limits, given: &[NamedValue]) -> Result<Limits> {
    for limit in given {
        let set = limits.set(&limit.name, &limit.literal());
        set.map_err(|error| Error::invalid_at(limit.span.start, error))?;
    }
    Ok(limits)
}

fn kind_named(name: &str) -> Kind {
    Kind::named(name).expect("the syntax spells kinds as the contract does")
}

fn keyword(kind: Kind) -> String {
    if kind == Kind::Scalar { "FUNCTION".into() } else { kind.to_string().to_uppercase() }
}
