//! What a `COPY` tells the user once it has ended.

use penstock_dataflow::{Report, warnings};

use crate::{Error, ErrorKind};

/// A load that has ended well.
pub(crate) struct Load {
    pub(super) report: Report,
    /// Where its rejects are.
    pub(super) kept: Option<String>,
    /// Whether its input is files, for which it names no `ENCODING`.
    pub(super) assumes_utf8: bool,
}

impl Load {
    pub(crate) fn rows(&self) -> u64 {
        self.report.rows
    }

    pub(crate) fn warn(&self) {
        let mut warnings = warnings(&self.report, self.kept.as_deref());
        if let Some(advice) = encoding_advice(&self.report, self.assumes_utf8) {
            warnings.insert(1, advice.into());
        }
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    }
}

/// The error of a load that has rejected every record. It quotes the first, since none is kept.
pub(super) fn all_rejected(report: &Report, assumes_utf8: bool) -> Error {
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
    let has_other_text = report.first_rejects.iter().any(|reject| reject.contains("is not UTF-8"));
    (assumes_utf8 && has_other_text)
        .then_some("if the file is not UTF-8, name its encoding: ENCODING 'windows-1252'")
}
