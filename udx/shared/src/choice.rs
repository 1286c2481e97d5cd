//! From text such as `Decrypt(key=FILE('key'))` to a plugin and its checked arguments.

use penstock_core::{Call, NamedValue, Reference};
use penstock_dataflow::Step;
use penstock_runtime::{Kind, Library, Plugin, Plugins, is_secret};
use penstock_sdk::contract::{Argument, Properties};
use penstock_syntax::parse_call;

use crate::{Result, built_in};

/// Gives the value of `ENV(name)` or `FILE(name)`, from that word, the name, and whether the
/// parameter is a secret one.
pub type Fetch<'a> = &'a dyn Fn(&str, &str, bool) -> Result<Vec<u8>>;

pub struct Choice<'a> {
    /// They are searched before the built-in ones.
    pub libraries: &'a [Library],
    pub fetch: Fetch<'a>,
    /// The session's values for the parameters that name a setting.
    pub settings: &'a [Argument],
}

impl Choice<'_> {
    /// With no call, the libraries must have just one plugin of these kinds.
    pub fn step(&self, call: Option<&str>, kinds: &[Kind]) -> Result<Step> {
        let own = self.libraries.iter().flat_map(Library::plugins);
        let Some(call) = call else {
            let fitting: Vec<Plugin> = own.filter(|it| kinds.contains(&it.kind())).collect();
            let names: Vec<&str> = fitting.iter().map(Plugin::name).collect();
            return match &fitting[..] {
                [only] => self.checked(only, Vec::new()),
                [] if self.libraries.is_empty() => Err("give library, plugin or both".into()),
                [] => Err(format!("the library has no {}", kinds[0])),
                _ => Err(format!("say with plugin which is meant: {}", names.join(", "))),
            };
        };
        let Call { name, arguments } = parse_call(call).map_err(|error| {
            format!("in the call of a {}, at byte {}: {error}", kinds[0], error.at + 1)
        })?;
        let plugins = Plugins(own.chain(built_in().iter().cloned()).collect());
        let kind = plugins.find(name.last()).map(Plugin::kind).filter(|it| kinds.contains(it));
        let plugin = plugins.of_kind(name.last(), kind.unwrap_or(kinds[0]))?;
        let given = arguments.into_iter().map(|argument| self.argument(plugin, argument));
        self.checked(plugin, given.collect::<Result<_>>()?)
    }

    pub fn checked(&self, plugin: &Plugin, mut given: Vec<Argument>) -> Result<Step> {
        let find = |list: &[Argument], name: &str| {
            list.iter().find(|argument| argument.name.eq_ignore_ascii_case(name)).cloned()
        };
        for parameter in &plugin.description().parameters {
            let setting = parameter.properties.value("setting");
            let set = setting.and_then(|name| find(self.settings, name));
            let set = set.filter(|_| find(&given, &parameter.name).is_none());
            given.extend(set.map(|set| Argument { name: parameter.name.clone(), ..set }));
        }
        let arguments = plugin.check_arguments(&given).map_err(|error| error.message)?;
        Ok(Step { plugin: plugin.clone(), arguments })
    }

    fn argument(&self, plugin: &Plugin, given: NamedValue) -> Result<Argument> {
        let secret = is_secret(&plugin.description().parameters, &given.name);
        Self::resolve(given, secret, self.fetch).map_err(|it| format!("{}: {it}", plugin.name()))
    }

    pub fn resolve(given: NamedValue, is_secret: bool, fetch: Fetch<'_>) -> Result<Argument> {
        let value = match (given.reference.map(Reference::word), given.value) {
            (Some(kind), Some(name)) => {
                Some(fetch(kind, &String::from_utf8_lossy(&name), is_secret)?)
            }
            (_, value) => value,
        };
        Ok(Argument { name: given.name, value })
    }
}
