//! The session's parameters for `ODBCLoaderLib`, which override those of every external table.

use std::collections::BTreeMap;

use penstock_odbc::Options;
use penstock_odbc_rewrite::LIBRARY;
use penstock_sdk::convert::boolean;
use penstock_syntax::UdParameters;

use crate::error::Result;
use crate::{Client, Done, Error, Heading, Session, copy};

const NAMES: [&str; 3] = ["override_query", "src_cfilter", "src_rfilter"];
const DEFAULT_MAX_BYTES: usize = 2048;

#[derive(Clone, Default)]
pub(crate) struct UdSettings {
    values: BTreeMap<&'static str, String>,
    max_bytes: Option<usize>,
}

impl UdSettings {
    pub(crate) const MAX_SIZE: &'static str = "MaxSessionUDParameterSize";

    pub(crate) fn set_max_size(&mut self, value: Option<&str>) -> std::result::Result<(), String> {
        let bytes = |text: &str| text.parse().ok().filter(|bytes| (1..=32_000_000).contains(bytes));
        let wrong = || format!("{} must be from 1 to 32000000", Self::MAX_SIZE);
        self.max_bytes = value.map(|text| bytes(text).ok_or_else(wrong)).transpose()?;
        Ok(())
    }

    fn set(&mut self, name: &str, value: Option<Vec<u8>>) -> std::result::Result<(), String> {
        let known = NAMES.into_iter().find(|known| known.eq_ignore_ascii_case(name));
        let name = known.ok_or_else(|| {
            format!("there is no parameter {name}; there are {}", NAMES.join(", "))
        })?;
        let max_bytes = self.max_bytes.unwrap_or(DEFAULT_MAX_BYTES);
        let text = match value {
            None => {
                self.values.remove(name);
                return Ok(());
            }
            Some(value) if value.len() > max_bytes => {
                return Err(format!(
                    "{name} has {} bytes, and {} is {max_bytes}",
                    value.len(),
                    Self::MAX_SIZE
                ));
            }
            Some(value) if name.starts_with("src_") => {
                boolean(&value).map_err(|_| format!("{name} must be true or false"))?.to_string()
            }
            Some(value) => {
                let text = String::from_utf8(value).ok().filter(|text| !text.contains('\0'));
                text.ok_or_else(|| format!("{name} must be UTF-8 without NUL"))?
            }
        };
        self.values.insert(name, text);
        Ok(())
    }

    pub(super) fn apply(&self, options: &mut Options) {
        let flag = |name: &str, given: bool| self.values.get(name).map_or(given, |it| it == "true");
        options.pushes_predicates = flag("src_rfilter", options.pushes_predicates);
        options.prunes_columns = flag("src_cfilter", options.prunes_columns);
        if let Some(query) = self.values.get("override_query").filter(|it| !it.trim().is_empty()) {
            options.query.clone_from(query);
        }
    }

    pub(crate) fn headings() -> Vec<Heading> {
        ["schema", "library", "key", "value"].map(Heading::text).into()
    }

    pub(crate) fn show(&self, client: &mut dyn Client) -> Result<Done> {
        client.start(Self::headings()).map_err(Error::new)?;
        for (name, value) in &self.values {
            client
                .row(&["public", LIBRARY, name, value].map(|text| Some(text.into())))
                .map_err(Error::new)?;
        }
        Ok(Done::Rows)
    }
}

impl Session {
    pub(crate) fn set_ud_parameters(&mut self, statement: &UdParameters) -> Result<()> {
        if let Some(name) =
            statement.library.as_ref().filter(|it| !it.last().eq_ignore_ascii_case(LIBRARY))
        {
            return Err(Error::at(
                name.span.start,
                format!("only {LIBRARY} has session parameters"),
            ));
        }
        let mut settings = self.ud_settings.clone();
        if statement.parameters.is_empty() {
            settings.values.clear();
        }
        for parameter in &statement.parameters {
            let value = copy::resolve(self, "ALTER SESSION", parameter)?.value;
            settings
                .set(&parameter.name, value)
                .map_err(|error| Error::at(parameter.span.start, error))?;
        }
        self.ud_settings = settings;
        self.show(self.libraries.plugins.clone());
        Ok(())
    }
}
