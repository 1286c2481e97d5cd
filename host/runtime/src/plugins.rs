//! The functions that a statement can name.

use penstock_core::{Result, did_you_mean};

use crate::{Kind, Plugin};

/// The plugins that a statement can name. Of two with one name, the first counts.
#[derive(Clone, Default)]
pub struct Plugins(pub Vec<Plugin>);

impl Plugins {
    /// Finds a plugin by its name, in any case.
    pub fn find(&self, name: &str) -> Option<&Plugin> {
        self.0.iter().find(|plugin| plugin.name().eq_ignore_ascii_case(name))
    }

    /// Finds a plugin that must be of this kind. The error says what there is instead.
    pub fn of_kind(&self, name: &str, kind: Kind) -> Result<&Plugin, String> {
        match self.find(name) {
            Some(plugin) if plugin.kind() == kind => Ok(plugin),
            Some(plugin) => Err(format!("{} is a {}, not a {kind}", plugin.name(), plugin.kind())),
            None => {
                let names = || self.0.iter().filter(|each| each.kind() == kind).map(Plugin::name);
                let all = || match names().collect::<Vec<_>>().join(", ") {
                    none if none.is_empty() => "there is none at all".to_owned(),
                    names => format!("there are {names}"),
                };
                let advice = did_you_mean(name, names()).unwrap_or_else(all);
                Err(format!("there is no {kind} named {name}; {advice}"))
            }
        }
    }
}
