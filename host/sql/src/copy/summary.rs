//! What a `COPY` tells the user once it has ended.

use penstock_pipeline::{Report, warnings};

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
        if self.assumes_utf8
            && self.report.first_rejects.iter().any(|it| it.ends_with("is not UTF-8"))
        {
            warnings.insert(
                1,
                "if the file is not UTF-8, name its encoding: ENCODING 'windows-1252'".into(),
            );
        }
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    }
}
