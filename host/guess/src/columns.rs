//! The columns that hold an input, from its schema or from all of its values.

use penstock_core::{Error, Reject, Result, Table, TableColumn};
use penstock_delimited::plain_name;
use penstock_infer::{Key, Profile, Spelling};
use penstock_load::twins;
use penstock_sdk::DataType;
use penstock_session::Session;

use crate::LoadRequest;
use crate::format::{FALLBACK_ENCODING, Format, Layout};
use crate::input::{Input, scan, start_of};

pub(crate) type Columns = Vec<(String, DataType)>;

/// It may find that the format has another encoding than its start showed.
pub(crate) fn find(
    session: &Session,
    input: &Input,
    format: &mut Format,
    request: &LoadRequest,
    table: Option<&Table>,
) -> Result<(Columns, Spelling)> {
    let given = Spelling { is_day_first: request.is_day_first, decimal_mark: request.decimal_mark };
    let (columns, spelling) = match format {
        Format::Columnar(_) | Format::Avro { .. } if !input.is_topic() => {
            (of_schemas(session, input, format)?, given)
        }
        _ => of_values(session, &profile(session, input, format)?, format, given, table)?,
    };
    let is_positional =
        matches!(format, Format::Text { layout: Layout::Csv(csv), .. } if !csv.has_header);
    if let Some(table) = table.filter(|table| !table.is_flex() && !is_positional) {
        let names = columns.iter().map(|(name, _)| &**name);
        // Of fields that differ only in case, each needs a column of its own spelling.
        let is_shadowed = |field: &str| {
            let has_own = |column: &TableColumn| {
                column.name == field || twins::field_of(&column.name, table) == Some(field)
            };
            columns
                .iter()
                .any(|(other, _)| other != field && other.to_lowercase() == field.to_lowercase())
                && !table.columns.iter().any(has_own)
        };
        let unused: Vec<&str> = names
            .filter(|name| type_in(table, name, format).is_none() || is_shadowed(name))
            .collect();
        if !unused.is_empty() {
            session.warnings().warn(format!(
                "the table has no column for these fields, which are not loaded: {}",
                unused.join(", ")
            ));
        }
    }
    Ok((columns, spelling))
}

/// The type of the table's column for a field.
fn type_in(table: &Table, field: &str, format: &Format) -> Option<DataType> {
    let is_csv = matches!(format, Format::Text { layout: Layout::Csv(_), .. });
    let alike = || {
        table.columns.iter().find(|column| is_csv && plain_name(&column.name) == plain_name(field))
    };
    let holder = || table.column(field.split_once('.').filter(|_| !is_csv)?.0);
    Some(table.column(field).or_else(alike).or_else(holder)?.wanted()?.column.data_type)
}

/// Each column of any of the files, with its type in the first that has it.
fn of_schemas(session: &Session, input: &Input, format: &Format) -> Result<Columns> {
    let mut columns = Columns::new();
    for file in input.files() {
        let own = match format {
            Format::Columnar(format) => format.columns(file, session.cancel()),
            _ => penstock_avro::columns(&start_of(session, file, None)?),
        };
        let own =
            own.map_err(|cause| Error::invalid(penstock_files::unreadable(&file.name, &cause)))?;
        for column in &own {
            // Two spellings are two columns only if one file has both.
            let is_same = |name: &String| {
                *name == column.0
                    || (name.to_lowercase() == column.0.to_lowercase()
                        && own.iter().all(|(other, _)| other != name))
            };
            if !columns.iter().any(|(name, _)| is_same(name)) {
                columns.push(column.clone());
            }
        }
    }
    Ok(columns)
}

fn profile(session: &Session, input: &Input, format: &mut Format) -> Result<Profile> {
    let mut profile = Profile::new(matches!(format, Format::Text { layout: Layout::Csv(_), .. }));
    let mut has_bad_text = false;
    let mut has_bad_reject = false;
    let mut reject = |reject: &Reject| has_bad_reject |= str::from_utf8(&reject.data).is_err();
    loop {
        let mut row = |record: &[u8]| match str::from_utf8(record) {
            Ok(_) => profile
                .add(record)
                .map_err(|cause| format!("{cause}; load a flex table, or give --start-point")),
            Err(_) => {
                has_bad_text = true;
                Ok(())
            }
        };
        scan(session, &format.spec(input, true), &mut row, &mut reject)?;
        if !profile.start_again_if_stale() {
            break;
        }
    }
    match format {
        Format::Text { encoding: encoding @ None, .. }
            if (has_bad_text || has_bad_reject) && profile.has_only_ascii && !input.is_topic() =>
        {
            *encoding = Some(FALLBACK_ENCODING.into());
            self::profile(session, input, format)
        }
        _ => Ok(profile),
    }
}

fn of_values(
    session: &Session,
    profile: &Profile,
    format: &Format,
    given: Spelling,
    table: Option<&Table>,
) -> Result<(Columns, Spelling)> {
    let csv =
        if let Format::Text { layout: Layout::Csv(csv), .. } = format { Some(csv) } else { None };
    // What goes into a column of text needs no reading.
    let is_read = |key: &&Key| {
        let by_place = |table: &Table| {
            let place: usize = key.name.strip_prefix("ucol")?.parse().ok()?;
            Some(table.columns.get(place)?.loadable()?.data_type)
        };
        table.is_none_or(|table| {
            type_in(table, &key.name, format)
                .or_else(|| by_place(table))
                .is_some_and(|it| it.size().is_some())
        })
    };
    let read: Vec<&Key> = profile.keys.iter().filter(is_read).collect();
    let unclear = |(key, value): (String, String), what: &str| {
        Error::invalid(format!("column \"{key}\": '{value}' {what}"))
    };
    let is_day_first =
        given.is_day_first.map_or_else(|| Profile::day_first(&read), |given| Ok(Some(given)));
    let decimal_mark = match (given.decimal_mark, csv) {
        (None, Some(csv)) => Profile::decimal_mark(&read, csv.delimiter != b','),
        (given, _) => Ok(given),
    };
    let spelling = Spelling {
        is_day_first: is_day_first.map_err(|it| unclear(it, "could have its day or its month first; give --date-order dmy or --date-order mdy"))?,
        decimal_mark: decimal_mark.map_err(|it| unclear(it, "could have a decimal comma or one between thousands; give --decimal-mark , or --decimal-mark ."))?,
    };

    if table.is_none() {
        warn_of_strays(session, profile);
    }

    let plain: Vec<String> = profile.keys.iter().map(|key| plain_name(&key.name)).collect();
    let mut columns = Columns::new();
    for (key, own) in profile.keys.iter().zip(&plain) {
        let has_members = csv.is_none() && profile.has_members(key);
        let is_nameless = csv.is_some_and(|csv| csv.has_header) && key.name.starts_with("ucol");
        if key.name.is_empty() {
            session.warnings().warn("a key with no name cannot be a column, and is not loaded");
        } else if key.has_values() || !(has_members || is_nameless) {
            let is_plain = csv.is_some()
                && !own.is_empty()
                && plain.iter().filter(|&other| other == own).count() == 1;
            let data_type = if has_members { DataType::Json } else { key.data_type(spelling) };
            columns.push((if is_plain { own } else { &key.name }.clone(), data_type));
        }
    }
    Ok((columns, spelling))
}

fn warn_of_strays(session: &Session, profile: &Profile) {
    let describe = |key: &Key| {
        let start: String = String::from_utf8_lossy(key.stray()?).chars().take(40).collect();
        Some(format!("{start:?} in {}", key.name))
    };
    let strays: Vec<String> = profile.keys.iter().filter_map(describe).collect();
    if !strays.is_empty() {
        session.warnings().warn(format!("one value makes text of a column of numbers or dates: {}. A row of totals or units, or a second header, is loaded as data",
            strays.join(", ")));
    }
}
