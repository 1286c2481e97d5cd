//! Users' libraries, as one session sees them.

use std::sync::Arc;

use penstock_catalog::Catalog;
use penstock_core::Result;
use penstock_runtime::{Fetch, Library, Plugin, Plugins};

use crate::instance::{Instance, upgraded};

/// The libraries and the functions of a session. A statement keeps these versions until it ends.
#[derive(Clone, Default)]
pub struct Libraries {
    pub stored: Vec<Library>,
    /// Their functions, under the names that statements use.
    pub functions: Vec<Plugin>,
    /// Those and then the built-in ones, so that a later release takes no user's name.
    pub plugins: Arc<Plugins>,
}

impl Libraries {
    /// What the catalog has now. The code of a library is fetched at its first call, on a connection of its own.
    pub fn read(instance: &Instance, catalog: Catalog<'_>) -> Result<Self> {
        let fetch = |digest: &str| -> Fetch {
            let shared = Arc::downgrade(&instance.0);
            let digest = digest.to_owned();
            Box::new(move || {
                let code = upgraded(&shared).and_then(|instance| {
                    instance
                        .with_catalog(|catalog| penstock_catalog::libraries::code(catalog, &digest))
                });
                code.map_err(|error| error.message)?.ok_or("its code is not in the catalog".into())
            })
        };
        let (stored, functions) =
            penstock_catalog::libraries::read(catalog, instance.runtime(), &fetch)?;
        let plugins = Arc::new(Plugins([&functions, instance.runtime().built_ins()].concat()));
        Ok(Self { stored, functions, plugins })
    }

    /// Whether a user's function has this name, in any case.
    pub fn has_function(&self, name: &str) -> bool {
        self.functions.iter().any(|plugin| plugin.name().eq_ignore_ascii_case(name))
    }
}
