//! The format of an input, and the stages that read it.

use penstock_core::{Call, Error, LoadSpec, NamedValue, Result};
use penstock_files::ColumnarFormat as Columnar;
use penstock_infer::Json;
use penstock_session::Session;

use crate::input::Input;
use crate::layout::Layout;
use crate::{LoadRequest, other_formats, plugins, typed};

/// The filter that makes lines of messages.
pub(crate) const DELIMITERS: &str = "KafkaInsertDelimiters";

pub(crate) enum Format {
    Columnar(Columnar),
    /// Container files, whose nested values are JSON.
    Avro,
    /// The call of a parser that knows the types or that the user has named, and the encoding that the user has.
    Typed(Call, Option<String>),
    Text {
        encoding: Option<String>,
        layout: Layout,
        /// Whether the header of each file goes round the filters.
        header_passes: bool,
    },
}

impl Format {
    pub(crate) fn of(session: &Session, input: &Input, request: &LoadRequest) -> Result<Self> {
        let mut encoding = request.encoding.clone();
        if let Some(text) = &request.parser {
            let format = Self::Typed(plugins::call("--parser", text)?, encoding);
            return format.check(input, request).map(|()| format);
        }
        let messages = input.messages(session)?;
        if let Some(parser) = typed::parser(session, input, &messages, request)? {
            let format = Self::Typed(parser, None);
            return format.check(input, request).map(|()| format);
        }
        let lines = messages
            .iter()
            .flat_map(|message| typed::json_of(message).unwrap_or(message).iter().chain(b"\n"));
        let mut sample = if input.has_messages() {
            lines.copied().collect()
        } else {
            input.sample(session, encoding.as_deref())?
        };
        let format = match (request.format.as_deref(), Columnar::of(&sample)) {
            (Some("parquet"), _) => Self::Columnar(Columnar::Parquet),
            (Some("orc"), _) => Self::Columnar(Columnar::Orc),
            (None, Some(found)) => Self::Columnar(found),
            (given, _)
                if given.map_or(sample.starts_with(penstock_avro::MAGIC), |it| it == "avro") =>
            {
                if request.depth.is_some() || input.has_filters() {
                    Self::Typed(Call::new("FAVROPARSER", Vec::new()), None)
                } else {
                    Self::Avro
                }
            }
            (given, _) => {
                if given.is_none() && encoding.is_none() {
                    other_formats::check(input.name(), &sample)?;
                }
                if encoding.is_none()
                    && let Some(label) = input.encoding(session, &sample)?
                {
                    (sample, encoding) = (input.sample(session, Some(label))?, Some(label.into()));
                }
                let own = Layout::with_own_header(session, input, encoding.as_deref(), request)?;
                let header_passes = own.is_some();
                let layout = own.map_or_else(
                    || Layout::of(session, &sample, input, encoding.as_deref(), request),
                    Ok,
                )?;
                layout.warn(session, request);
                Self::Text { encoding, layout, header_passes }
            }
        };
        format.check(input, request).map(|()| format)
    }

    /// Refuses a flag that could do nothing.
    fn check(&self, input: &Input, request: &LoadRequest) -> Result<()> {
        let is_csv = matches!(self, Self::Text { layout: Layout::Csv(_), .. });
        let is_text = matches!(self, Self::Text { .. });
        let flags = [
            ("--encoding", request.encoding.is_some(), is_text || request.parser.is_some()),
            ("--decimal-mark", request.decimal_mark.is_some(), is_csv),
            ("--start-point", request.start_point.is_some(), is_text && !is_csv),
            ("--schema-registry", request.schema_registry.is_some(), input.is_topic() && !is_csv),
            ("--flatten", request.depth.is_some(), !is_csv && !matches!(self, Self::Columnar(_))),
            ("--message", request.message.is_some(), request.proto.is_some()),
        ];
        let has_rows = matches!(
            self,
            Self::Text { layout: Layout::Json { found: Json { row_keys: Some(_), .. }, .. }, .. }
        );
        let is_sheet = input.files().first().is_some_and(|file| file.is_sheet);
        let of_csv = request.csv_flags().into_iter().map(|flag| match flag {
            "--header" => (flag, true, is_csv || has_rows),
            "--delimiter" | "--quote" | "--escape" | "--comment" | "--line-end" => {
                (flag, true, is_csv && !is_sheet)
            }
            "--set-aside" => (flag, true, is_csv && !input.is_topic()),
            _ => (flag, true, is_csv),
        });
        match flags.into_iter().chain(of_csv).find(|(_, is_given, applies)| *is_given && !applies) {
            Some((flag, ..)) => Err(Error::invalid(format!(
                "{flag} does not apply to this input; --format names its format"
            ))),
            None => Ok(()),
        }
    }

    /// The format and the flags that stand for what was guessed of it, if anything was.
    pub(crate) fn flags(&self, input: &Input) -> Option<Vec<String>> {
        let Self::Text { encoding, layout, .. } = self else { return None };
        let mut all = match layout {
            Layout::Csv(csv) if input.files().first().is_some_and(|file| file.is_sheet) => {
                ["a workbook".into()].into_iter().chain(csv.flags().into_iter().skip(1)).collect()
            }
            Layout::Csv(csv) => ["CSV".into()].into_iter().chain(csv.flags()).collect(),
            Layout::Json { found: Json { has_header: true, .. }, .. } => {
                vec!["JSON".into(), "--header yes".into()]
            }
            Layout::Json { .. } => vec!["JSON".to_owned()],
        };
        all.extend(encoding.iter().map(|label| format!("--encoding {label}")));
        Some(all)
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
            Self::Typed(parser, encoding) => {
                return LoadSpec {
                    parser: Some(parser.clone()),
                    encoding: encoding.clone().map(|label| (label, 0)),
                    ..spec
                };
            }
            Self::Avro => "FAVROPARSER",
            Self::Text { layout: Layout::Json { found, start_point }, .. } => {
                add("flatten_arrays", found.has_arrays.then_some("true"));
                add("records_at", found.records_at.as_deref());
                add("row_keys", found.row_keys.as_deref());
                add("start_point", start_point.as_deref());
                if input.has_messages() { "KafkaJSONParser" } else { "FJSONPARSER" }
            }
            Self::Text { layout: Layout::Csv(csv), header_passes, .. } => {
                if input.has_messages() {
                    spec.filters
                        .push(Call::new(DELIMITERS, vec![NamedValue::new("delimiter", "\n")]));
                }
                csv.arguments().into_iter().for_each(|(name, value)| add(name, Some(&value)));
                add("skip", (csv.skip > 0 && !header_passes).then_some(&csv.skip.to_string()));
                add("header_line", header_passes.then_some(&csv.header_line.to_string()));
                add("trim", (trims && !csv.is_padded).then_some("true"));
                "FCSVPARSER"
            }
        };
        if let Self::Text { encoding: Some(label), .. } = self {
            spec.encoding = Some((label.clone(), 0));
        }
        LoadSpec { parser: Some(Call::new(parser, arguments)), ..spec }
    }
}
