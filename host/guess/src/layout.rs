//! The layout of an input that is text: CSV of some dialect, or JSON.

use penstock_core::{Error, Result};
use penstock_files::File;
use penstock_infer::{Csv, CsvOptions, Json, LineEnd, Mark, is_json};
use penstock_session::Session;

use crate::input::Input;
use crate::sample::{self, SAMPLE_BYTES};
use crate::{LoadRequest, other_formats};

/// How much of each further file is compared with the first.
const COMPARED_BYTES: usize = 16 << 10;

pub(crate) enum Layout {
    Json { found: Json, start_point: Option<String> },
    Csv(Box<Csv>),
}

impl Layout {
    /// That of files of CSV with a header, if filters that take their lines leave the fields where they are. Such filters
    /// are written for records, and might drop or change the header.
    pub(crate) fn with_own_header(
        session: &Session,
        input: &Input,
        encoding: Option<&str>,
        request: &LoadRequest,
    ) -> Result<Option<Self>> {
        if !input.takes_lines() || request.format.as_deref().is_some_and(|format| format != "csv") {
            return Ok(None);
        }
        let text = input.unfiltered().sample(session, encoding)?;
        let csv = Csv::of(&text, text.len() < SAMPLE_BYTES, &request.csv).ok();
        let Some(csv) = csv.filter(|csv| {
            !is_json(&text) && csv.names.is_some() && csv.dialect.line_end == LineEnd::Feed
        }) else {
            return Ok(None);
        };
        let counts = |text: &[u8]| -> Vec<usize> {
            text.split(|&byte| byte == b'\n')
                .map(|line| line.iter().filter(|&&byte| byte == csv.dialect.delimiter).count())
                .collect()
        };
        let output = input.output(session, encoding, csv.header_line as u64)?;
        let is_alike =
            counts(&text).get(csv.header_line - 1).is_some_and(|own| counts(&output).contains(own));
        Ok((output.is_empty() || (is_alike && !is_json(&output))).then(|| Self::Csv(csv.into())))
    }

    /// `sample` is the start of what the parser would be given.
    pub(crate) fn of(
        session: &Session,
        sample: &[u8],
        input: &Input,
        encoding: Option<&str>,
        request: &LoadRequest,
    ) -> Result<Self> {
        let files = if input.has_filters() { &[] } else { input.files() };
        let is_sheet = files.first().is_some_and(|file| file.is_sheet);
        if request
            .format
            .as_ref()
            .map_or_else(|| !is_sheet && is_json(sample), |format| format == "json")
        {
            let found = if input.has_messages() {
                Json::of_values(sample)
            } else {
                Json::of_file(sample, request.start_point.is_none(), request.csv.has_header)
            };
            let start_point = request.start_point.clone().filter(|key| !key.is_empty());
            let found = if start_point.is_some() { Json::of_values(sample) } else { found };
            return Ok(Self::Json { found, start_point });
        }
        let options = options(input, is_sheet, request);
        let in_file = |cause: String| match files.first() {
            Some(file) => Error::invalid(format!("in {} {cause}", file.name)),
            None => Error::invalid(cause),
        };
        let mut csv = Csv::of(sample, sample.len() < SAMPLE_BYTES, &options).map_err(in_file)?;
        for (index, (file, most)) in sample::chosen(files).enumerate() {
            let own = (index > 0)
                .then(|| sample::start_of(session, file, encoding, COMPARED_BYTES))
                .transpose()?;
            let (start, is_whole) =
                own.as_ref().map_or((sample, sample.len() < SAMPLE_BYTES), |own| {
                    (own, own.len() < COMPARED_BYTES)
                });
            if index > 0 {
                compare(&mut csv, &files[0], file, (start, is_whole), &options)?;
            }
            let end = if is_whole {
                Some(start.to_vec())
            } else {
                sample::end_of(session, file, encoding, most)?
            };
            if let Some(end) = end.filter(|_| options.sets_aside != Some(false)) {
                csv.add_footer(start, &end, is_whole);
            }
        }
        Ok(Self::Csv(csv.into()))
    }

    /// Tells what of the input is left out.
    pub(crate) fn warn(&self, session: &Session, request: &LoadRequest) {
        let warnings = session.warnings();
        match self {
            Self::Csv(csv) if request.csv.skip.is_none() && !csv.title.is_empty() => {
                warnings.warn(format!("a title above the header is skipped, which --skip 0 would not do: {:.200?}", csv.title.join(" ").trim()));
            }
            Self::Json { found: Json { records_at: Some(path), beside, .. }, .. } if !beside.is_empty() => warnings.warn(format!(
                "the records are those of \"{path}\", so these are not loaded: {:.200}; with --start-point '' the document is one row",
                beside.join(", ")
            )),
            Self::Json { found: Json { passed_over: Some(path), .. }, .. } => {
                let key = path.rsplit('.').next().unwrap_or(path);
                warnings.notice(format!("the document is one row; with --start-point {key} each element of that would be one"));
            }
            _ => {}
        }
    }
}

/// What the user has said, and what the kind of input settles.
fn options(input: &Input, is_sheet: bool, request: &LoadRequest) -> CsvOptions {
    let given = request.csv.clone();
    if is_sheet {
        let (quote, escape) = (Some(Mark::Byte(b'"')), Some(Mark::Byte(b'"')));
        CsvOptions {
            delimiter: Some(b','),
            quote,
            escape,
            comment: Some(Mark::None),
            line_end: Some(LineEnd::Feed),
            ..given
        }
    } else if input.is_topic() {
        CsvOptions {
            has_header: given.has_header.or(Some(false)),
            comment: given.comment.or(Some(Mark::None)),
            line_end: given.line_end.or(Some(LineEnd::Feed)),
            sets_aside: Some(false),
            ..given
        }
    } else {
        given
    }
}

/// Fails unless one parser's arguments read a further file too. Where that needs only more leniency, `csv` gets it.
fn compare(
    csv: &mut Csv,
    first: &File,
    file: &File,
    (start, is_whole): (&[u8], bool),
    options: &CsvOptions,
) -> Result<()> {
    other_formats::check(&file.name, start)?;
    let unlike = |what: String| {
        Error::invalid(format!(
            "{} is not like {}: {what}; load them one by one, or by a pattern that leaves one out",
            file.name, first.name
        ))
    };
    if is_json(start) && !file.is_sheet {
        return Err(unlike("it is JSON".into()));
    }
    // A file that leaves something open is read as the first is.
    let Ok(own) = Csv::of(start, is_whole, options) else { return Ok(()) };
    if own.has_rows && !csv.take_in(&own) {
        return Err(unlike(format!("it needs {}", own.flags().join(" "))));
    }
    Ok(())
}
