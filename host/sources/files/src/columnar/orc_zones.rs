//! The names that Java's writer gives time zones, and that orc-rust does not know.

use chrono_tz::Tz;

/// Java's own abbreviations.
const SHORT_IDS: [(&str, Tz); 25] = [
    ("ACT", Tz::Australia__Darwin),
    ("AET", Tz::Australia__Sydney),
    ("AGT", Tz::America__Argentina__Buenos_Aires),
    ("ART", Tz::Africa__Cairo),
    ("AST", Tz::America__Anchorage),
    ("BET", Tz::America__Sao_Paulo),
    ("BST", Tz::Asia__Dhaka),
    ("CAT", Tz::Africa__Harare),
    ("CNT", Tz::America__St_Johns),
    ("CST", Tz::America__Chicago),
    ("CTT", Tz::Asia__Shanghai),
    ("EAT", Tz::Africa__Addis_Ababa),
    ("ECT", Tz::Europe__Paris),
    ("IET", Tz::America__Indiana__Indianapolis),
    ("IST", Tz::Asia__Kolkata),
    ("JST", Tz::Asia__Tokyo),
    ("MIT", Tz::Pacific__Apia),
    ("NET", Tz::Asia__Yerevan),
    ("NST", Tz::Pacific__Auckland),
    ("PLT", Tz::Asia__Karachi),
    ("PNT", Tz::America__Phoenix),
    ("PRT", Tz::America__Puerto_Rico),
    ("PST", Tz::America__Los_Angeles),
    ("SST", Tz::Pacific__Guadalcanal),
    ("VST", Tz::Asia__Ho_Chi_Minh),
];

/// A zone in which timestamps read as they do in the named one. At a fixed offset such as `GMT+08:00` any other fixed one
/// does, since a timestamp counts from a midnight in its own zone.
pub(super) fn standard_zone(name: &str) -> Option<Tz> {
    let short = || SHORT_IDS.iter().find(|(id, _)| *id == name).map(|(_, zone)| *zone);
    let is_offset = name.strip_prefix("GMT").unwrap_or(name).starts_with(['+', '-']);
    name.parse().ok().or_else(short).or(is_offset.then_some(Tz::UTC))
}
