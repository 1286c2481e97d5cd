//! One batch of input for each built-in plugin, and the calls that take it.

use apache_avro::types::Value;
use apache_avro::{Schema, Writer};
use penstock_runtime::{Batch, Context, Kind, Plugin};
use penstock_sdk::contract::{Argument, Filtered, Node, OpenRequest, Property, Rewritten, Scan};
use penstock_sdk::{Column, DataType, Flow, Input, Shape, Values};

use crate::events::{Event, noise};

const AVRO: &str = r#"{"type":"record","name":"M","fields":[{"name":"id","type":"long"},
    {"name":"items","type":{"type":"array","items":"string"}},{"name":"name","type":"string"}]}"#;

const PROTO: &str =
    r#"syntax = "proto3"; message M { int64 id = 1; repeated string items = 2; string name = 3; }"#;

pub struct Work {
    messages: Vec<Vec<u8>>,
    /// What a stream starts with, once.
    header: Vec<u8>,
    arguments: Vec<(&'static str, String)>,
    /// A function's second argument.
    constant: Option<&'static str>,
}

/// All that one batch gave.
#[derive(PartialEq)]
pub enum Output {
    Rows(Vec<Batch>),
    Filtered(Filtered),
    Rewritten(Rewritten),
}

/// Items of about 20 bytes each, so that a larger message has more structure.
fn items(id: u64, size: usize) -> impl Iterator<Item = String> {
    (0..(size as u64 - 30) / 20).map(move |item| format!("item-{:012x}", noise(id + item) >> 8))
}

fn json_list(id: u64, size: usize) -> String {
    format!("[\"{}\"]", items(id, size).collect::<Vec<_>>().join("\",\""))
}

fn json(id: u64, size: usize) -> String {
    format!(r#"{{"id":{id},"items":{},"name":"n{}"}}"#, json_list(id, size), id % 10)
}

fn avro(id: u64, size: usize) -> Value {
    let list = Value::Array(items(id, size).map(Value::String).collect());
    let fields =
        [("id", Value::Long(id as i64)), ("items", list), ("name", format!("n{id}").into())];
    Value::Record(fields.map(|(name, value)| (name.to_owned(), value)).into())
}

fn varint(number: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    prost::encoding::encode_varint(number, &mut bytes);
    bytes
}

fn protobuf(id: u64, size: usize) -> Vec<u8> {
    let mut message = [vec![8], varint(id)].concat();
    items(id, size).for_each(|item| prost::encoding::string::encode(2, &item, &mut message));
    prost::encoding::string::encode(3, &format!("n{id}"), &mut message);
    message
}

impl Work {
    /// `batch` messages of about `size` bytes. There are none where the plugin has no such input.
    pub fn new(plugin: &str, size: usize, batch: usize) -> Option<Self> {
        let mut work = Self {
            messages: Vec::new(),
            header: Vec::new(),
            arguments: Vec::new(),
            constant: None,
        };
        let each = |message: &dyn Fn(u64) -> String| {
            (0..batch as u64).map(|id| message(id).into_bytes()).collect()
        };
        let text = |id: u64| items(id, size).collect::<Vec<_>>().join("   ");
        let schema = Schema::parse_str(AVRO).unwrap();
        let is_small = size <= 50;
        work.messages = match plugin {
            "KafkaInsertDelimiters" => {
                work.arguments.push(("delimiter", "\n".into()));
                each(&|id| json(id, size))
            }
            "KafkaInsertLengths" | "KafkaParser" | "KafkaJSONParser" | "MapToString"
            | "MapKeys" => each(&|id| json(id, size)),
            "KafkaConnectParser" => each(&|id| json(id, size)),
            "DebeziumParser" | "DebeziumHistoryParser" => each(&|id| {
                format!(
                    r#"{{"before":null,"after":{},"source":{{"ts_ms":1}},"op":"c"}}"#,
                    json(id, size)
                )
            }),
            "KafkaProtobufParser" | "FPROTOBUFPARSER" => {
                work.arguments.push(("schema", PROTO.into()));
                let framed = |message: Vec<u8>| match plugin {
                    "FPROTOBUFPARSER" => [varint(message.len() as u64), message].concat(),
                    _ => message,
                };
                (0..batch as u64).map(|id| framed(protobuf(id, size))).collect()
            }
            "FJSONPARSER" => each(&|id| json(id, size) + "\n"),
            "JsonQuery" | "JsonQueryString" | "JsonQueryUnquoted" | "MapLookup" => {
                work.constant = Some("name");
                each(&|id| json(id, size))
            }
            "JsonArrayUnnest" | "JsonArrayUnnestStrings" | "JsonArrayUnnestUnquoted" => {
                each(&|id| json_list(id, size + 20))
            }
            "Delimited" => each(&|id| format!("{id}|{}|name-{id:020}\n", text(id))),
            "FCSVPARSER" => {
                work.header = b"id,items,name\n".into();
                each(&|id| format!("{id},\"{}\",name-{id:020}\n", text(id)))
            }
            "FixedWidth" => {
                work.arguments.push(("colsizes", format!("10,{},20", text(0).len())));
                each(&|id| format!("{id:10}{}name-{id:015}\n", text(id)))
            }
            "KafkaAvroParser" => {
                work.arguments.push(("external_schema", AVRO.into()));
                let datum = |id: u64| {
                    apache_avro::writer::datum::GenericDatumWriter::builder(&schema)
                        .build()?
                        .write_value_to_vec(avro(id, size))
                };
                (0..batch as u64).map(|id| datum(id).unwrap()).collect()
            }
            "FAVROPARSER" => {
                let mut writer = Writer::new(&schema, Vec::new()).unwrap();
                writer.flush().unwrap();
                let start = writer.get_ref().len();
                (0..batch as u64).for_each(|id| _ = writer.append_value(avro(id, size)).unwrap());
                work.header = writer.into_inner().unwrap();
                vec![work.header.split_off(start)]
            }
            "HEX_TO_BINARY" => each(&|id| format!("{:010x}", noise(id) >> 16).repeat(size / 10)),
            "TO_DATE" | "TO_TIMESTAMP_NTZ" | "TO_TIMESTAMP_TZ" | "TO_CHAR" if is_small => {
                work.constant = Some("YYYY-MM-DD HH24:MI:SS.MS");
                each(&|id| Event::new(id).ts.replace('T', " "))
            }
            "TO_NUMBER" if is_small => {
                work.constant = Some("999,999.99");
                each(&|id| format!("{},{:03}.50", 100 + id % 900, id % 1000))
            }
            "ODBCRewriter"
                if batch == 1
                    || size * batch >= super::BATCH_BYTES / 3 && size != super::USUAL_SIZE =>
            {
                vec![
                    format!(
                        "SELECT id, items, name FROM t WHERE name IN ('{}')",
                        text(0).replace("   ", "','")
                    )
                    .into(),
                ]
            }
            "TO_DATE" | "TO_TIMESTAMP_NTZ" | "TO_TIMESTAMP_TZ" | "TO_CHAR" | "TO_NUMBER"
            | "ODBCRewriter" => return None,
            other => panic!("the benchmark has no input for {other}"),
        };
        Some(work)
    }

    pub fn bytes(&self) -> usize {
        self.messages.iter().map(Vec::len).sum()
    }

    /// Gives a call that runs the whole batch through one instance.
    pub fn open<'a>(&'a self, plugin: &'a Plugin) -> Box<dyn FnMut() -> Output + 'a> {
        let given = self.arguments.iter().map(|(name, value)| Argument {
            name: (*name).into(),
            value: Some(value.clone().into()),
        });
        let columns =
            [("id", DataType::INTEGER), ("items", DataType::Text), ("name", DataType::Text)];
        let columns = columns.map(|(name, data_type)| Column::new(name, data_type).to_field());
        let takes_messages =
            ["Kafka", "Debezium"].iter().any(|start| plugin.name().starts_with(start));
        let shape = if takes_messages { Shape::Messages } else { Shape::Stream };
        let mut request = OpenRequest {
            arguments: plugin.check_arguments(&given.collect::<Vec<_>>()).unwrap(),
            columns: columns[if plugin.name() == "KafkaParser" { 2 } else { 0 }..].to_vec(),
            properties: vec![Property::new("input", shape.name()), Property::new("at-start", true)],
            ..OpenRequest::default()
        };
        let (context, data) = (Context::default(), self.messages.concat());
        let ends = self
            .messages
            .iter()
            .scan(0, |end, message| Some(*end + message.len() as u32).inspect(|&it| *end = it));
        let ends: Vec<u32> = ends.filter(|_| shape == Shape::Messages).collect();
        fn input<'a>(data: &'a [u8], ends: &'a [u32]) -> Input<'a> {
            Input { data, ends, nulls: &[], side: &[], flow: Flow::Pause }
        }
        match plugin.kind() {
            Kind::Filter => {
                let mut filter = plugin.open_filter(request, &context).unwrap();
                Box::new(move || {
                    let filtered = filter.process(&input(&data, &ends)).unwrap();
                    assert_eq!(filtered.ends.len(), ends.len());
                    Output::Filtered(filtered)
                })
            }
            Kind::Parser => {
                let mut parser = plugin.open_parser(request, &context).unwrap();
                parser.process(&input(&self.header, &[])).unwrap();
                let length = if ends.is_empty() { data.len() } else { ends.len() };
                Box::new(move || {
                    let rows = parser.process(&input(&data, &ends)).unwrap();
                    assert!(
                        rows.progress.consumed as usize == length && !rows.sources.is_empty(),
                        "{:?}",
                        rows.rejects.first()
                    );
                    assert!(
                        rows.rejects.is_empty()
                            && rows.columns.iter().all(|it| it.null_count() == 0)
                    );
                    Output::Rows(vec![rows])
                })
            }
            Kind::Scalar | Kind::Table => {
                request.columns = plugin.description().arguments.clone();
                if let Some(constant) = self.constant {
                    request.columns[1].properties.push(Property::new("constant", constant));
                }
                let (count, constant) = (request.columns.len(), [self.constant]);
                let mut function = plugin.open_function(request, &context).unwrap();
                let texts: Vec<Option<&str>> =
                    self.messages.iter().map(|it| str::from_utf8(it).ok()).collect();
                Box::new(move || {
                    let (mut rest, mut batches) = (&texts[..], Vec::new());
                    while !rest.is_empty() {
                        let rows = function
                            .call(
                                rest.len(),
                                &[Values::Text(rest), Values::Text(&constant)][..count],
                            )
                            .unwrap();
                        assert!(!rows.sources.is_empty() && rows.columns[0].null_count() == 0);
                        rest = &rest[rows.progress.consumed as usize..];
                        batches.push(rows);
                    }
                    Output::Rows(batches)
                })
            }
            Kind::Rewriter => {
                let node = |operator: &str, value: Option<&str>, children: &[u32]| Node {
                    operator: operator.into(),
                    value: value.map(str::to_owned),
                    format: if children.is_empty() { "l" } else { "b" }.into(),
                    children: children.into(),
                    properties: Vec::new(),
                };
                let scan = Scan {
                    query: String::from_utf8(data).unwrap(),
                    dialect: "PostgreSQL".into(),
                    local_columns: columns.to_vec(),
                    remote_columns: columns.to_vec(),
                    wanted: vec![0, 2],
                    predicates: vec![
                        node(">", None, &[1, 2]),
                        node("column", Some("0"), &[]),
                        node("literal", Some("7"), &[]),
                    ],
                    ..Scan::default()
                };
                Box::new(move || Output::Rewritten(plugin.rewrite(scan.clone(), &context).unwrap()))
            }
        }
    }
}
