//! Tells the user what became of every input that did not load as it was.

use penstock_pipeline::Report;
use penstock_sdk::contract::Warning;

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

/// `kept` is where the rejects are.
pub fn warnings(report: &Report, kept: Option<&str>) -> Vec<String> {
    let Report { rows, rejects, first_rejects, empty, dropped, warnings, .. } = report;
    let mut all = Vec::new();
    if *rejects > 0 {
        let kept = kept.map_or("REJECTED DATA AS TABLE would keep them".into(), |place| {
            format!("see {place}")
        });
        all.push(format!(
            "{} loaded, {rejects} rejected; {kept}\n  {}",
            count(*rows, "row"),
            first_rejects.join("\n  ")
        ));
    }
    if *empty > 0 {
        all.push(format!("{} skipped, as empty or null", count(*empty, "message")));
    }
    for (stage, messages) in dropped {
        all.push(format!(
            "{} dropped: {stage} gave neither output nor a reject",
            count(*messages, "message")
        ));
    }
    all.extend(warnings.iter().map(describe));
    all
}

fn describe(Warning { kind, count: times, example, .. }: &Warning) -> String {
    let what = match kind.as_str() {
        "cut" => "cut to fit",
        "rounded" => "rounded",
        "null-stored" => "stored as NULL",
        "unfit" => "read as NULL",
        "zone-dropped" => "stored without the time zone",
        "time-dropped" => "stored without the time of day",
        "month-first" => "read with the month first (DATE ORDER 'DMY' or 'MDY' settles it)",
        _ => return format!("{example} ({})", count(*times, "time")),
    };
    format!("{} {what}, as in {example}", count(*times, "value"))
}

fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
