//! The format of an input, and the clauses of `COPY` that read it.

use penstock_files::ColumnarFormat as Columnar;
use penstock_infer::Csv;
use penstock_sdk::BYTE_ORDER_MARK;
use penstock_sdk::json::scan;
use penstock_syntax::quote_text;

use super::input::{Input, SAMPLE_BYTES};
use super::{LoadRequest, Stages};
use crate::error::Result;
use crate::{Error, Session};

/// What text that is not UTF-8 is taken for.
pub(super) const FALLBACK_ENCODING: &str = "windows-1252";

pub(super) enum Format {
    Columnar(Columnar),
    Avro { registry: Option<String> },
    Text { encoding: Option<String>, layout: Layout },
}

pub(super) enum Layout {
    /// With `has_arrays`, each record is an array.
    Json {
        has_arrays: bool,
        start_point: Option<String>,
    },
    Csv(Csv),
}

impl Format {
    pub(super) fn of(session: &Session, input: &Input, request: &LoadRequest) -> Result<Self> {
        let mut encoding = request.encoding.clone();
        let mut sample = input.sample(session, encoding.as_deref())?;
        let is_registered =
            input.is_topic() && (sample.starts_with(b"\0") || request.schema_registry.is_some());
        let format = match (request.format.as_deref(), Columnar::of(&sample)) {
            (Some("parquet"), _) => Self::Columnar(Columnar::Parquet),
            (Some("orc"), _) => Self::Columnar(Columnar::Orc),
            (None, Some(found)) => Self::Columnar(found),
            (None, _) if is_registered && request.schema_registry.is_none() => {
                return Err(Error::new(
                    "the messages start with the id of a schema; give --schema-registry URL",
                ));
            }
            (given, _)
                if given
                    .map_or(is_registered || sample.starts_with(penstock_avro::MAGIC), |it| {
                        it == "avro"
                    }) =>
            {
                Self::Avro { registry: request.schema_registry.clone() }
            }
            (given, _) => {
                let other = penstock_infer::utf16_label(&sample)
                    .or(is_other_than_utf8(&sample).then_some(FALLBACK_ENCODING));
                if encoding.is_none()
                    && !input.is_topic()
                    && let Some(label) = other
                {
                    (sample, encoding) = (input.sample(session, Some(label))?, Some(label.into()));
                }
                let control = sample.iter().take(4096).position(|&byte| byte < b'\t');
                if let (None, Some(at)) = (given, control) {
                    let line = 1 + sample[..at].iter().filter(|&&byte| byte == b'\n').count();
                    return Err(Error::new(format!(
                        "line {line} has the byte {:#04x}, so the input is none of CSV, JSON, Avro, Parquet and ORC; --format names one",
                        sample[at]
                    )));
                }
                Self::Text { encoding, layout: Layout::of(&sample, input, request) }
            }
        };
        format.check(input, request).map(|()| format)
    }

    /// Refuses a flag that could do nothing.
    fn check(&self, input: &Input, request: &LoadRequest) -> Result<()> {
        let is_csv = matches!(self, Self::Text { layout: Layout::Csv(_), .. });
        let is_text = matches!(self, Self::Text { .. });
        let flags = [
            ("--encoding", request.encoding.is_some(), is_text),
            ("--delimiter", request.delimiter.is_some(), is_csv),
            ("--skip", request.skip.is_some(), is_csv),
            ("--header", request.has_header.is_some(), is_csv),
            ("--decimal-mark", request.decimal_mark.is_some(), is_csv),
            ("--start-point", request.start_point.is_some(), is_text && !is_csv),
            (
                "--schema-registry",
                request.schema_registry.is_some(),
                matches!(self, Self::Avro { .. }) && input.is_topic(),
            ),
        ];
        match flags.into_iter().find(|(_, is_given, applies)| *is_given && !applies) {
            Some((flag, ..)) => Err(Error::new(format!(
                "{flag} does not apply to this input; --format names its format"
            ))),
            None => Ok(()),
        }
    }

    /// With `trims`, fields come without the blanks around them, as their types are guessed.
    pub(super) fn clauses(&self, input: &Input, trims: bool) -> String {
        let Stages { filter, parser, parameters, options } = self.stages(input, trims);
        let filter = if filter.is_empty() { filter } else { format!("FILTER {filter} ") };
        match self {
            Self::Columnar(_) => parser,
            _ => format!("{filter}PARSER {parser}({parameters}) {options}").trim_end().to_owned(),
        }
    }

    pub(super) fn stages(&self, input: &Input, trims: bool) -> Stages {
        let (mut before, mut after, mut parameters) = ("", String::new(), Vec::new());
        let text = |name: &str, value: &Option<String>| {
            value.as_ref().map(|it| format!("{name}={}", quote_text(it)))
        };
        let parser = match self {
            Self::Columnar(format) => {
                return Stages { parser: format.word().into(), ..Stages::default() };
            }
            Self::Avro { registry } => {
                parameters.extend(text("schema_registry_url", registry));
                if input.is_topic() { "KafkaAvroParser" } else { "FAVROPARSER" }
            }
            Self::Text { encoding, layout } => {
                after.extend(
                    encoding.as_ref().map(|label| format!("ENCODING {}", quote_text(label))),
                );
                match layout {
                    Layout::Json { has_arrays, start_point } => {
                        parameters.extend(has_arrays.then(|| "flatten_arrays=true".into()));
                        parameters.extend(text("start_point", start_point));
                        if input.is_topic() { "KafkaJSONParser" } else { "FJSONPARSER" }
                    }
                    Layout::Csv(Csv { delimiter, has_returns, title, has_header, is_padded }) => {
                        before = if input.is_topic() {
                            "KafkaInsertDelimiters(delimiter=E'\\n')"
                        } else {
                            ""
                        };
                        parameters.push(match *delimiter {
                            b'\t' => "delimiter=E'\\t'".into(),
                            control @ ..b' ' => format!("delimiter=E'\\{control:03o}'"),
                            other => {
                                format!("delimiter={}", quote_text(&char::from(other).to_string()))
                            }
                        });
                        parameters.extend(has_returns.then(|| "record_terminator=E'\\r'".into()));
                        parameters
                            .extend((!title.is_empty()).then(|| format!("skip={}", title.len())));
                        parameters.extend((!has_header).then(|| "header=false".into()));
                        parameters.extend((trims || *is_padded).then(|| "trim=true".into()));
                        "FCSVPARSER"
                    }
                }
            }
        };
        Stages {
            filter: before.into(),
            parser: parser.into(),
            parameters: parameters.join(", "),
            options: after,
        }
    }
}

/// Text that has good characters of several bytes is UTF-8 with some bad records.
fn is_other_than_utf8(sample: &[u8]) -> bool {
    let is_bad = str::from_utf8(sample).is_err_and(|error| error.error_len().is_some());
    is_bad && sample.utf8_chunks().all(|chunk| chunk.valid().is_ascii())
}

impl Layout {
    fn of(sample: &[u8], input: &Input, request: &LoadRequest) -> Self {
        let (is_all, sample) =
            (sample.len() < SAMPLE_BYTES, sample.strip_prefix(BYTE_ORDER_MARK).unwrap_or(sample));
        if request
            .format
            .as_ref()
            .map_or_else(|| penstock_infer::is_json(sample), |format| format == "json")
        {
            let (first, at) = scan::token(sample, 0);
            let has_arrays = first == b'[' && !matches!(scan::token(sample, at + 1).0, b'{' | b']');
            return Self::Json { has_arrays, start_point: request.start_point.clone() };
        }
        let has_header = request.has_header.or(input.is_topic().then_some(false));
        let csv = Csv::of(sample, is_all, request.delimiter, request.skip, has_header);
        if request.skip.is_none() && csv.title.iter().any(|line| !line.is_empty()) {
            tracing::warn!(
                "a title above the header is skipped, which --skip 0 would not do: {:?}",
                csv.title.join(" ").trim()
            );
        }
        Self::Csv(csv)
    }
}
