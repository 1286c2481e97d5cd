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
        let Report { rows, rejects, first_rejects, empty, dropped, warnings } = &self.report;
        if *rejects > 0 {
            let kept = match &self.kept {
                Some(place) => format!("see {place}"),
                None => "REJECTED DATA AS TABLE would keep them".to_owned(),
            };
            tracing::warn!(
                "{} loaded, {rejects} rejected; {kept}\n  {}",
                count(*rows, "row"),
                first_rejects.join("\n  ")
            );
        }
        if self.assumes_utf8 && first_rejects.iter().any(|it| it.ends_with("is not UTF-8")) {
            tracing::warn!("if the file is not UTF-8, name its encoding: ENCODING 'windows-1252'");
        }
        if *empty > 0 {
            tracing::warn!("{} skipped, as empty or null", count(*empty, "message"));
        }
        for (stage, messages) in dropped {
            tracing::warn!(
                "{} dropped: {stage} gave neither output nor a reject",
                count(*messages, "message")
            );
        }
        warnings.iter().for_each(|warning| tracing::warn!("{}", describe(warning)));
    }
}

fn describe(Warning { kind, count: times, example, .. }: &Warning) -> String {
    let what = match kind.as_str() {
        "cut" => "cut to fit",
        "rounded" => "rounded",
        "null-stored" => "stored as NULL",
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
