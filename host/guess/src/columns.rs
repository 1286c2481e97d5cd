//! The columns that hold an input, from its schema or from all of its values.

use std::collections::{HashMap, HashSet};

use penstock_core::{Error, Reject, Result, Table};
use penstock_delimited::plain_name;
use penstock_files::FileColumn;
use penstock_infer::{Csv, Key, NULL_WORDS, Profile, Spelling};
use penstock_load::Origin;
use penstock_sdk::convert::DEFAULT_CENTURY;
use penstock_sdk::{DataType, json};
use penstock_session::Session;

use crate::LoadRequest;
use crate::format::Format;
use crate::input::{Input, scan};
use crate::layout::Layout;
use crate::sample::{SAMPLE_BYTES, start_of};

type Columns = Vec<(String, DataType)>;

/// What all of an input shows.
pub(crate) struct Found {
    pub columns: Columns,
    /// The fields that hold floats of 32 bits.
    pub singles: Vec<String>,
    pub origin: Origin,
    pub spelling: Spelling,
}

/// A format of CSV gets the words for NULL that the input has.
pub(crate) fn find(
    session: &Session,
    input: &Input,
    format: &mut Format,
    request: &LoadRequest,
    table: Option<&Table>,
) -> Result<Found> {
    if matches!(format, Format::Columnar(_) | Format::Avro) {
        let spelling = request.spelling();
        let all = of_schemas(session, input, format)?;
        let singles = all
            .iter()
            .filter(|column| column.is_single)
            .map(|column| column.name.clone())
            .collect();
        let columns = all.into_iter().map(|column| (column.name, column.data_type)).collect();
        return Ok(Found { columns, singles, origin: Origin::Schema, spelling });
    }
    let profile = profile(session, input, format, request, table.is_none())?;
    of_values(session, &profile, input, format, request, table)
}

fn csv_of(format: &Format) -> Option<&Csv> {
    if let Format::Text { layout: Layout::Csv(csv), .. } = format { Some(csv) } else { None }
}

/// The type of the table's column for a field.
fn type_in(table: &Table, field: &str, format: &Format) -> Option<DataType> {
    let is_csv = csv_of(format).is_some();
    let alike = || {
        table.columns.iter().find(|column| is_csv && plain_name(&column.name) == plain_name(field))
    };
    let holder = || table.column(field.split_once('.').filter(|_| !is_csv)?.0);
    Some(table.column(field).or_else(alike).or_else(holder)?.wanted()?.column.data_type)
}

/// Each column of any of the files, with its type in the first that has it.
fn of_schemas(session: &Session, input: &Input, format: &Format) -> Result<Vec<FileColumn>> {
    let mut columns: Vec<FileColumn> = Vec::new();
    for file in input.files() {
        let own = match format {
            Format::Columnar(format) => format.columns(file, session.cancel()),
            _ => penstock_avro::columns(&start_of(session, file, None, SAMPLE_BYTES)?).map(|all| {
                all.into_iter()
                    .map(|(name, data_type)| FileColumn { name, data_type, is_single: false })
                    .collect()
            }),
        };
        let own =
            own.map_err(|cause| Error::invalid(penstock_files::unreadable(&file.name, &cause)))?;
        let names: HashSet<_> = own.iter().map(|column| &column.name).collect();
        let mut known = HashMap::new();
        for (index, FileColumn { name, .. }) in columns.iter().enumerate() {
            // Two spellings are two columns only if one file has both.
            known.insert(
                if names.contains(name) {
                    (name.clone(), true)
                } else {
                    (name.to_lowercase(), false)
                },
                index,
            );
        }
        for column in &own {
            match known
                .get(&(column.name.clone(), true))
                .or(known.get(&(column.name.to_lowercase(), false)))
            {
                Some(&index) => columns[index].is_single &= column.is_single,
                None => columns.push(column.clone()),
            }
        }
    }
    Ok(columns)
}

/// For a new table it fails if there are only rejects, which show no columns.
fn profile(
    session: &Session,
    input: &Input,
    format: &Format,
    request: &LoadRequest,
    is_new_table: bool,
) -> Result<Profile> {
    let mut profile = match csv_of(format) {
        Some(_) if request.csv.null.is_none() => Profile::new(true).with_null_words(),
        Some(_) => Profile::new(true),
        None => Profile::new(false).with_maps(request.depth),
    };
    // A column that no row reaches is the table's all the same.
    let names = csv_of(format).and_then(|csv| csv.names.as_ref()).map(|names| {
        let members = names.iter().map(|name| {
            let mut member = Vec::new();
            json::quote(name.as_bytes(), &mut member);
            [member, b":null".into()].concat()
        });
        [b"{".into(), members.collect::<Vec<_>>().join(&b','), b"}".into()].concat()
    });
    let (mut has_rows, mut is_full, mut first_reject) = (false, false, None);
    loop {
        names.iter().try_for_each(|record| profile.add(record)).map_err(Error::invalid)?;
        let mut row = |record: &[u8]| {
            // The load makes a reject of any other.
            if is_full || str::from_utf8(record).is_err() {
                return Ok(());
            }
            has_rows = true;
            match profile.add(record) {
                Err(cause) if is_new_table => {
                    return Err(format!("{cause}; load a flex table, or give --start-point"));
                }
                // A table that exists has its own rule for the fields that it has no room for.
                added => is_full = added.is_err(),
            }
            Ok(())
        };
        let mut reject =
            |reject: &Reject| _ = first_reject.get_or_insert_with(|| reject.to_string());
        scan(session, &format.spec(input, true), &mut row, &mut reject)?;
        if !profile.start_again_if_stale() {
            break;
        }
    }
    match first_reject {
        _ if has_rows || !is_new_table => {}
        // What is followed waits for a row, which shows the types.
        _ if request.may_be_empty => profile.keys.clear(),
        Some(reject) => {
            return Err(Error::invalid(format!(
                "every record is rejected, so none shows the table's columns\n  {reject}"
            )));
        }
        None => {}
    }
    Ok(profile)
}

fn of_values(
    session: &Session,
    profile: &Profile,
    input: &Input,
    format: &mut Format,
    request: &LoadRequest,
    table: Option<&Table>,
) -> Result<Found> {
    let csv = csv_of(format);
    // A workbook says which cells are text, whatever they look like.
    let is_sheet = input.files().first().is_some_and(|file| file.is_sheet);
    let is_text_cell = |place: usize| {
        is_sheet && table.is_none() && csv.is_some_and(|csv| csv.quoted_columns.contains(&place))
    };
    // What goes into a column of text needs no reading.
    let is_read = |&(place, key): &(usize, &Key)| {
        let by_place = |table: &Table| {
            let place: usize = key.name.strip_prefix("ucol")?.parse().ok()?;
            Some(table.columns.get(place)?.loadable()?.data_type)
        };
        let is_text = |(name, type_name): &(String, String)| {
            plain_name(name) == plain_name(&key.name)
                && session
                    .column_of_type(name, type_name)
                    .is_ok_and(|column| column.data_type == Some(DataType::Text))
        };
        !is_text_cell(place)
            && !request.types.iter().any(is_text)
            && table.is_none_or(|table| {
                type_in(table, &key.name, format)
                    .or_else(|| by_place(table))
                    .is_some_and(|it| it.size().is_some())
            })
    };
    let read: Vec<&Key> =
        profile.keys.iter().enumerate().filter(is_read).map(|(_, key)| key).collect();
    let mut spelling = Spelling {
        century: request.century,
        date_order: request
            .date_order()
            .map_or_else(|| Spelling::date_order_of(&read), |given| Ok(Some(given)))
            .map_err(Error::invalid)?,
        decimal_mark: match (request.decimal_mark, csv) {
            (None, Some(csv)) => Spelling::decimal_mark_of(&read, csv.dialect.delimiter != b',')
                .map_err(Error::invalid)?,
            (given, _) => given,
        },
    };
    if spelling.century.is_none() && spelling.has_short_years(&read).map_err(Error::invalid)? {
        spelling.century = Some(DEFAULT_CENTURY);
    }
    if table.is_none() {
        warn_of_strays(session, &read);
    }

    let (objects, mut plain) = (profile.objects(), HashMap::<_, usize>::new());
    profile.keys.iter().for_each(|key| *plain.entry(plain_name(&key.name)).or_default() += 1);
    let mut columns = Columns::new();
    for (place, key) in profile.keys.iter().enumerate() {
        let has_members = csv.is_none() && objects.contains(&*key.name.to_lowercase());
        let is_nameless =
            csv.is_some_and(|csv| csv.names.is_some()) && key.name.starts_with("ucol");
        if key.name.is_empty() {
            session.warnings().warn("a key with no name cannot be a column, and is not loaded");
        } else if key.has_values() || !(has_members || is_nameless) {
            let own = Some(plain_name(&key.name))
                .filter(|own| csv.is_some() && !own.is_empty() && plain[own] == 1);
            let data_type = match () {
                () if has_members => DataType::Json,
                () if is_text_cell(place) => DataType::Text,
                () => key.type_of_most().unwrap_or_else(|| key.data_type(spelling)),
            };
            columns.push((own.unwrap_or_else(|| key.name.clone()), data_type));
        }
    }
    if let Format::Text { layout: Layout::Csv(csv), .. } = format {
        let is_typed = |key: &&&Key| table.is_some() || key.data_type(spelling) != DataType::Text;
        let is_missing =
            |word: &&str| read.iter().filter(is_typed).any(|key| key.null_words.contains(word));
        let [never_text, others @ ..] = NULL_WORDS;
        csv.missing = others.into_iter().filter(is_missing).map(Into::into).collect();
        if profile.keys.iter().any(|key| key.null_words.contains(&never_text)) {
            csv.null = Some(never_text.into());
        }
    }
    Ok(Found { columns, singles: Vec::new(), origin: Origin::Values, spelling })
}

fn warn_of_strays(session: &Session, keys: &[&Key]) {
    let describe = |key: &&Key| {
        let start: String =
            String::from_utf8_lossy(key.stray().filter(|_| key.type_of_most().is_none())?)
                .chars()
                .take(40)
                .collect();
        Some(format!("{start:?} in {}", key.name))
    };
    let strays: Vec<String> = keys.iter().filter_map(describe).collect();
    if !strays.is_empty() {
        session.warnings().warn(format!(
            "one value makes text of a column of numbers or dates: {}. If it means NULL, give it to --null",
            strays.join(", ")
        ));
    }
    let versions: Vec<_> =
        keys.iter().filter(|key| key.has_versions()).map(|key| &*key.name).collect();
    if !versions.is_empty() {
        session.warnings().notice(format!(
            "these columns stay text, since 1.10 may be another value in them than 1.1: {}. --type makes numbers of them",
            versions.join(", ")
        ));
    }
}
