//! What a load tells the user once it has ended.

use penstock_core::{Error, ErrorKind, LoadSpec, Warnings};
use penstock_dataflow::{Finished, LoadError, Report, warnings};

/// A load that has ended well.
#[derive(Default)]
pub struct Loaded {
    pub finished: Finished,
    /// Where its rejects are.
    pub(crate) kept: Option<String>,
    /// Whether its input is files, for which it names no `ENCODING`.
    pub(crate) assumes_utf8: bool,
    /// Whether it has altered its table.
    pub(crate) has_grown: bool,
}

impl Loaded {
    /// Tells of every input that did not load as it came.
    pub fn warn(&self, to: &Warnings) {
        self.finished.report.events.iter().for_each(|event| to.notice(event));
        let mut warnings = warnings(&self.finished.report, self.kept.as_deref());
        if let Some(advice) = encoding_advice(&self.finished.report, self.assumes_utf8) {
            warnings.insert(1, advice.into());
        }
        warnings.iter().chain(&self.finished.coverage.losses).for_each(|warning| to.warn(warning));
    }
}

/// The error of a load that has rejected every record. It quotes the first, since none is kept.
pub(crate) fn all_rejected(report: &Report, assumes_utf8: bool) -> Error {
    let all = match report.rejects {
        1 => "the only record was".to_owned(),
        count => format!("all {count} records were"),
    };
    let advice = encoding_advice(report, assumes_utf8).map(String::from);
    let lines = report.first_rejects.iter().cloned().chain(advice).collect::<Vec<_>>().join("\n  ");
    Error::of(
        ErrorKind::Data,
        format!(
            "{all} rejected, so the load fails; with REJECTED DATA it would commit its rejects\n  {lines}"
        ),
    )
}

fn encoding_advice(report: &Report, assumes_utf8: bool) -> Option<&'static str> {
    (assumes_utf8 && report.has_other_text)
        .then_some("if the file is not UTF-8, name its encoding: ENCODING 'windows-1252'")
}

/// The error of a load in the words of its spec, and with its place there.
pub fn explain_failure(error: LoadError, spec: &LoadSpec) -> Error {
    match (error, spec.rejects.max) {
        (LoadError::Rejected(reject), Some(limit)) if !spec.rejects.abort_on_error => {
            Error::invalid(format!("the load reached REJECTMAX {limit} with {reject}"))
        }
        (LoadError::Rejected(reject), _) => {
            Error::invalid(format!("ABORT ON ERROR stopped the load at {reject}"))
        }
        (LoadError::Plugin { place, error }, _) if place.is_empty() => {
            let call =
                spec.filters.iter().chain(&spec.parser).find(|call| call.is_named(&error.function));
            Error {
                at: call.map(|call| call.name.span.start),
                ..Error::of(ErrorKind::Plugin, error)
            }
        }
        (other, _) => other.into(),
    }
}
