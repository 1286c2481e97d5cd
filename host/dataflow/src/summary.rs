//! Tells the user what became of every input that did not load as it was.

use penstock_sdk::contract::Warning;

use crate::report::Report;

/// Words a report as warnings for the user. `kept` names the table or file that has the rejects.
pub fn warnings(report: &Report, kept: Option<&str>) -> Vec<String> {
    let Report { rows, rejects, first_rejects, empty, dropped, warnings, .. } = report;
    let mut all = Vec::new();
    if *rejects > 0 {
        let kept = kept.map(|place| format!("; see {place}")).unwrap_or_default();
        all.push(format!(
            "{} loaded, {rejects} rejected{kept}\n  {}",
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
    let (new, others): (Vec<_>, Vec<_>) =
        warnings.iter().partition(|warning| warning.kind == NEW_FIELD);
    all.extend(unloaded_fields(&new.iter().map(|warning| &*warning.subject).collect::<Vec<_>>()));
    all.extend(others.into_iter().map(describe));
    all
}

/// The kind of a warning whose subject is a field that has no column.
pub const NEW_FIELD: &str = "new-field";

/// Names the fields that have no column, if there are any.
pub fn unloaded_fields(names: &[&str]) -> Option<String> {
    (!names.is_empty()).then(|| format!("the table has no column for these fields, which are not loaded: {}; ON NEW FIELD ADD would add them", names.join(", ")))
}

fn describe(Warning { kind, count: times, example, .. }: &Warning) -> String {
    let what = match kind.as_str() {
        "cut" => "cut to fit",
        "rounded" => "rounded",
        "null-stored" => "stored as NULL",
        "zone-dropped" => "stored without the time zone",
        "time-dropped" => "stored without the time of day",
        _ => return format!("{example} ({})", count(*times, "time")),
    };
    format!("{} {what}, as in {example}", count(*times, "value"))
}

fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
