//! Loads that replace and delete rows by key. Rows reach the target in their order, and a tombstone is
//! one that has [`DELETED`] set. Its key is read here, from its message's.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BinaryArray, new_null_array};
use penstock_core::Result;
use penstock_runtime::{
    Batch, Context, Converted, Converter, Parser, Plugin, PluginError, wanted_field,
};
use penstock_schema_registry::SchemaId;
use penstock_sdk::contract::Property;
use penstock_sdk::{Flow, Input, Shape, Span, Wanted};

use crate::error::LoadError;
use crate::plan::{Plan, Step, Upsert, Wiring};
use crate::source::SourceInput;
use crate::stage::open_request;

/// Reads the keys of one input's tombstones.
pub(crate) struct TombstoneKeys {
    columns: Vec<Wanted>,
    fields: Vec<usize>,
    parsers: Vec<(Plugin, Parser)>,
    text: Option<Converter>,
}

/// A value for each field, or why there is none.
type KeyValues = Result<Vec<ArrayRef>, String>;

/// Whether a key is in one of the formats that a parser says it reads.
fn reads(parser: &Plugin, key: &[u8]) -> bool {
    let framed = SchemaId::split(key);
    parser.key_formats().any(|format| match format {
        "json" => matches!(framed.map_or(key, |(_, json)| json), [b'{', ..]),
        "schema-id" => framed.is_some(),
        other => other == "any",
    })
}

impl TombstoneKeys {
    pub(crate) fn open(
        Upsert { fields, key_parsers }: &Upsert,
        plan: &Plan,
        wiring: &Wiring,
        input: &SourceInput,
        context: &Context,
    ) -> Result<Self, LoadError> {
        let wanted: Vec<_> = fields.iter().map(|&field| plan.columns[field].clone()).collect();
        let open = |step: &Step| {
            let mut request = open_request(step, Shape::Messages, &wanted, plan, wiring, input);
            request.side_columns.clear();
            request.properties.push(Property::new("key", true));
            let state = step.plugin.keeps_state().then(Default::default);
            Ok((
                step.plugin.clone(),
                step.plugin.open_parser(request, &Context { state, ..context.clone() })?,
            ))
        };
        let is_needed = !wanted.is_empty() && input.place.partition().is_some();
        let parsers = key_parsers.iter().filter(|_| is_needed).map(open);
        let text = match &wanted[..] {
            [only] => Some(Converter::new(only, &plan.style, context)),
            _ => None,
        };
        Ok(Self {
            columns: plan.columns.clone(),
            fields: fields.clone(),
            parsers: parsers.collect::<Result<_, PluginError>>()?,
            text: text.transpose().map_err(|error| LoadError::Plan(error.message))?,
        })
    }

    /// Gives the parser's columns, with a row or a reject for each key. A span counts keys.
    pub(crate) fn read(&mut self, keys: &BinaryArray) -> Result<Batch, PluginError> {
        let nulls =
            |wanted: &Wanted, count| new_null_array(wanted_field(wanted).data_type(), count);
        let mut batch = Batch {
            columns: self.columns.iter().map(|wanted| nulls(wanted, keys.len())).collect(),
            sources: (0..keys.len()).map(Span::at).collect(),
            ..Batch::default()
        };
        if self.fields.is_empty() {
            return Ok(batch);
        }
        let mut values = vec![Vec::new(); self.fields.len()];
        let mut converted = Converted::default();
        for (row, key) in keys.iter().enumerate() {
            let found = match key {
                Some(key) => self.find(key)?,
                None => Err("its message has no key".into()),
            };
            let found = found.unwrap_or_else(|reason| {
                converted.refused.push((row, reason));
                self.fields.iter().map(|&field| nulls(&self.columns[field], 1)).collect()
            });
            values.iter_mut().zip(found).for_each(|(values, value)| values.push(value));
        }
        for (&field, values) in self.fields.iter().zip(values) {
            let values: Vec<&dyn Array> = values.iter().map(AsRef::as_ref).collect();
            batch.columns[field] =
                arrow_select::concat::concat(&values).expect("each has its column's type");
        }
        batch.apply(converted);
        Ok(batch)
    }

    fn find(&mut self, key: &[u8]) -> Result<KeyValues, PluginError> {
        let ends = [key.len() as u32];
        let input = Input { data: key, ends: &ends, nulls: &[], side: &[], flow: Flow::Pause };
        let mut fault = None;
        for (_, parser) in self.parsers.iter_mut().filter(|(plugin, _)| reads(plugin, key)) {
            let mut batch = parser.process(&input)?;
            if batch.sources.len() == 1 {
                return Ok(Ok(batch.columns));
            }
            let reason = batch.rejects.pop().map(|reject| reject.reason);
            fault = Some(reason.unwrap_or("its key is not one record".into()));
        }
        Ok(match (fault, &mut self.text) {
            (Some(reason), _) => Err(reason),
            (None, None) => {
                Err("its key is no JSON object, and so cannot give several columns".into())
            }
            (None, Some(converter)) => {
                let mut found = Converted::default();
                // Kafka Connect's JSON converter writes a key of text as a JSON string.
                let text = serde_json::from_slice::<String>(key);
                let bytes = BinaryArray::from(vec![text.as_ref().map_or(key, String::as_bytes)]);
                match (converter.convert(Arc::new(bytes), &mut found), found.refused.pop()) {
                    (_, Some((_, reason))) => Err(reason),
                    (Err(failure), _) => Err(failure.to_string()),
                    (Ok(value), _) if value.is_null(0) => Err(converter.column().null_reason()),
                    (Ok(value), _) => Ok(vec![value]),
                }
            }
        })
    }
}
