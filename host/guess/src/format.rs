//! The format of an input, and the stages that read it.

use penstock_core::{Call, Error, LoadSpec, NamedValue, Result};
use penstock_files::ColumnarFormat as Columnar;
use penstock_infer::Csv;
use penstock_sdk::BYTE_ORDER_MARK;
use penstock_sdk::json::scan;
use penstock_session::Session;

use crate::LoadRequest;
use crate::input::{Input, SAMPLE_BYTES};

/// What text that is not UTF-8 is taken for.
pub(crate) const FALLBACK_ENCODING: &str = "windows-1252";

pub(crate) enum Format {
    Columnar(Columnar),
    Avro { registry: Option<String> },
    Text { encoding: Option<String>, layout: Layout },
}

pub(crate) enum Layout {
    /// With `has_arrays`, each record is an array.
    Json {
        has_arrays: bool,
        start_point: Option<String>,
    },
    Csv(Csv),
}

impl Format {
    pub(crate) fn of(session: &Session, input: &Input, request: &LoadRequest) -> Result<Self> {
        let mut encoding = request.encoding.clone();
        let mut sample = input.sample(session, encoding.as_deref())?;
        let is_registered =
            input.is_topic() && (sample.starts_with(b"\0") || request.schema_registry.is_some());
        let format = match (request.format.as_deref(), Columnar::of(&sample)) {
            (Some("parquet"), _) => Self::Columnar(Columnar::Parquet),
            (Some("orc"), _) => Self::Columnar(Columnar::Orc),
            (None, Some(found)) => Self::Columnar(found),
            (None, _) if is_registered && request.schema_registry.is_none() => {
                return Err(Error::invalid(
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
                    return Err(Error::invalid(format!(
                        "line {line} has the byte {:#04x}, so the input is none of CSV, JSON, Avro, Parquet and ORC; --format names one",
                        sample[at]
                    )));
                }
                Self::Text { encoding, layout: Layout::of(session, &sample, input, request) }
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
            Some((flag, ..)) => Err(Error::invalid(format!(
                "{flag} does not apply to this input; --format names its format"
            ))),
            None => Ok(()),
        }
    }

    /// With `trims`, fields come without the blanks around them, as their types are guessed.
    pub(crate) fn spec(&self, input: &Input, trims: bool) -> LoadSpec {
        let mut spec = input.spec();
        let mut arguments = Vec::new();
        let mut add = |name: &str, value: Option<&str>| {
            arguments.extend(value.map(|value| NamedValue::new(name, value)))
        };
        let parser = match self {
            Self::Columnar(format) => {
                return LoadSpec { columnar: Some(Call::new(format.word(), Vec::new())), ..spec };
            }
            Self::Avro { registry } => {
                add("schema_registry_url", registry.as_deref());
                if input.is_topic() { "KafkaAvroParser" } else { "FAVROPARSER" }
            }
            Self::Text { layout: Layout::Json { has_arrays, start_point }, .. } => {
                add("flatten_arrays", has_arrays.then_some("true"));
                add("start_point", start_point.as_deref());
                if input.is_topic() { "KafkaJSONParser" } else { "FJSONPARSER" }
            }
            Self::Text { layout: Layout::Csv(csv), .. } => {
                if input.is_topic() {
                    spec.filters.push(Call::new(
                        "KafkaInsertDelimiters",
                        vec![NamedValue::new("delimiter", "\n")],
                    ));
                }
                add("delimiter", Some(&char::from(csv.delimiter).to_string()));
                add("record_terminator", csv.has_returns.then_some("\r"));
                add("skip", (!csv.title.is_empty()).then_some(&csv.title.len().to_string()));
                add("header", (!csv.has_header).then_some("false"));
                add("trim", (trims || csv.is_padded).then_some("true"));
                "FCSVPARSER"
            }
        };
        if let Self::Text { encoding: Some(label), .. } = self {
            spec.encoding = Some((label.clone(), 0));
        }
        LoadSpec { parser: Some(Call::new(parser, arguments)), ..spec }
    }
}

/// Text that has good characters of several bytes is UTF-8 with some bad records.
fn is_other_than_utf8(sample: &[u8]) -> bool {
    let is_bad = str::from_utf8(sample).is_err_and(|error| error.error_len().is_some());
    is_bad && sample.utf8_chunks().all(|chunk| chunk.valid().is_ascii())
}

impl Layout {
    fn of(session: &Session, sample: &[u8], input: &Input, request: &LoadRequest) -> Self {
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
            session.warnings().warn(format!(
                "a title above the header is skipped, which --skip 0 would not do: {:?}",
                csv.title.join(" ").trim()
            ));
        }
        Self::Csv(csv)
    }
}
