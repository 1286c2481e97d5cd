//! A source that fills columns by their places, such as a query, whose fields a load matches by name.

use penstock_core::{Error, LoadSpec, Result, SourceSpec};
use penstock_dataflow::{NEW_FIELD, Report};
use penstock_sdk::contract::{Properties, Warning};
use penstock_sdk::{DataType, NewFields};
use penstock_session::Session;

use crate::destination::TableSink;
use crate::growth::{Alterations, MAX_COLUMNS};
use crate::host::SessionHost;
use crate::own_columns::{Origin, OwnColumn, fitting_name};
use crate::twins;

/// The fields, each with a name that no other has in any case.
pub fn fields(
    session: &Session,
    spec: &LoadSpec,
    needs_types: bool,
) -> Result<Option<Vec<(String, DataType)>>> {
    let host = SessionHost::new(session, None);
    let mut fields = host.connector(&spec.source)?.fields(spec, &host, needs_types)?;
    twins::tell_apart(fields.iter_mut().flatten().map(|(name, _)| name));
    Ok(fields)
}

/// Their names, if the load asks to match them: by `*`, or by `ON NEW FIELD` with no list of columns.
pub(crate) fn names(session: &Session, spec: &LoadSpec) -> Result<Option<Vec<String>>> {
    let is_by_name = spec.has_rest() || (spec.columns.is_empty() && spec.new_fields.is_some());
    if !is_by_name || !matches!(spec.source, SourceSpec::Call(_)) {
        return Ok(None);
    }
    Ok(fields(session, spec, false)?
        .map(|fields| fields.into_iter().map(|(name, _)| name).collect()))
}

impl TableSink<'_> {
    /// Before anything is read, adds or names the source's fields that have no column.
    pub(crate) fn meet_unread_fields(&mut self) -> Result<()> {
        let unread = |sink: &Self| -> Vec<String> {
            sink.destination
                .read
                .columns
                .iter()
                .filter_map(|wanted| Some(wanted.options.value("unread")?.to_owned()))
                .collect()
        };
        match (self.destination.read.new_fields, &unread(self)[..]) {
            (NewFields::Ignore, _) | (_, []) => return Ok(()),
            (NewFields::Reject, [first, ..]) => {
                return Err(Error::invalid(format!(
                    "the field \"{first}\" has no column, and the load says ON NEW FIELD REJECT"
                )));
            }
            (NewFields::Add, names) => self.add_fields(names)?,
            (NewFields::Name, _) => {}
        }
        let warning = |subject: String| Warning {
            kind: NEW_FIELD.into(),
            subject,
            count: 1,
            example: String::new(),
        };
        self.report.add(Report {
            warnings: unread(self).into_iter().map(warning).collect(),
            ..Report::default()
        });
        Ok(())
    }

    fn add_fields(&mut self, names: &[String]) -> Result<()> {
        let (table, dialect, mut alterations) = (
            &self.destination.output.table,
            self.session.database().dialect(),
            Alterations::default(),
        );
        let all = fields(self.session, &self.destination.spec, true)?.unwrap_or_default();
        for (field, data_type) in all
            .iter()
            .filter(|(field, _)| names.contains(field))
            .take(MAX_COLUMNS.saturating_sub(table.columns.len()))
        {
            let name = fitting_name(&dialect.fold(field), dialect);
            if table.column(&name).is_none() {
                alterations.add(&name, OwnColumn::new(&name, field, *data_type, Origin::Schema));
            }
        }
        self.alter(alterations)?;
        // No row has been read by the old plan.
        self.destination.read = self.destination.output.plan.clone();
        self.destination.has_grown = false;
        Ok(())
    }
}
