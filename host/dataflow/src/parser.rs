//! The last stage of a chain: from the parser's columns, or from tombstones, to whole rows.

use penstock_schema_registry::{KEY_HEADER, framed};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, BinaryArray, BooleanArray, RecordBatch, new_null_array};
use arrow_schema::{DataType as Arrow, SchemaRef};
use penstock_core::{Check, DELETED, Origin, Place, Reject, Result, UPSERT_STAGE};
use penstock_runtime::{Batch, Context, Converted, Converter, Parser};
use penstock_sdk::contract::{self, Properties};
use penstock_sdk::{Flow, Shape, Span};

use crate::constants::Constants;
use crate::error::LoadError;
use crate::plan::{KEY, Plan, SideColumn, Wiring};
use crate::queue::Delivery;
use crate::round::with_extras;
use crate::source::SourceInput;
use crate::stage::{CallOutcome, ChainContext, Stage};
use crate::upsert::TombstoneKeys;

pub(crate) struct ParserStage {
    pub stage: Stage<Parser>,
    /// The side columns that go into the table, each with the source's name for it.
    side: Vec<(String, Converter)>,
    constants: Constants,
    schema: SchemaRef,
    keeps_records: bool,
    takes_extras: bool,
    check: Option<Arc<Check>>,
    /// The reader of tombstones; `None` unless the load is an upsert.
    keys: Option<TombstoneKeys>,
    /// The column in which the parser gives each row's own record.
    record_column: Option<usize>,
    /// How many rows and rejects there have been.
    records: i64,
}

impl ParserStage {
    pub(crate) fn new(
        stage: Stage<Parser>,
        keys: Option<TombstoneKeys>,
        plan: &Plan,
        wiring: &Wiring,
        input: &SourceInput,
        context: &Context,
    ) -> Result<Self, LoadError> {
        let side =
            |side: &SideColumn| Ok((side.name.clone(), plan.converter(&side.column, context)?));
        Ok(Self {
            stage,
            side: plan.side_columns.iter().map(side).collect::<Result<_, LoadError>>()?,
            constants: Constants::new(plan, input, context)?,
            schema: wiring.schema.clone(),
            keeps_records: plan.keeps_records,
            takes_extras: plan.takes_extras(),
            check: plan.check.clone(),
            keys,
            record_column: plan.columns.iter().position(|wanted| wanted.role() == Some("record")),
            records: 0,
        })
    }

    pub(crate) fn deletes(&self) -> bool {
        self.keys.is_some()
    }

    /// Calls the parser once, and says whether to call it again.
    pub(crate) fn step(&mut self, flow: Flow, chain: ChainContext<'_>) -> Result<bool, LoadError> {
        let mut batch = self.stage.call(Parser::process, flow, chain)?;
        self.complete(&mut batch, None, chain)?;
        let Batch {
            columns,
            sources,
            rejects,
            warnings,
            progress,
            properties,
            mut extras,
            records: own,
        } = batch;
        extras.retain(|_| self.takes_extras);
        if let Some(header) =
            properties.value("header").filter(|&it| self.stage.header.as_deref() != Some(it))
        {
            self.stage.header = Some(header.into());
        }

        // Where the parser gives no number, all that is known is which records the call took.
        let taken = Origin {
            first: self.records + 1,
            last: self.records + (sources.len() + rejects.len()) as i64,
        };
        let taken = (matches!(**chain.place, Place::Records(_))
            && self.stage.inbox.shape() == Shape::Stream)
            .then(|| chain.replayed.unwrap_or(taken));
        self.records += (sources.len() + rejects.len()) as i64;
        let given = properties.iter().filter(|property| property.name == "record-number");
        let mut given = given.map(|number| number.value.parse().ok().map(Origin::exactly));
        let numbers = rejects
            .iter()
            .map_while(|_| taken.map(|taken| given.next().flatten().unwrap_or(taken)));

        self.stage.inbox.answer(sources.iter().copied());
        let rows = RecordBatch::try_new(self.schema.clone(), columns)
            .expect("the runtime checks each column");
        let records = if self.keeps_records || !extras.is_empty() {
            self.records(&rows, own.as_deref(), &sources, taken, chain)
        } else {
            Vec::new()
        };
        let call = CallOutcome {
            numbers: numbers.collect(),
            rejects,
            progress,
            output_bytes: rows.get_array_memory_size(),
            last_source: sources.last().copied(),
            counts_drops: true,
        };
        let rows = Some(with_extras(rows, extras)).filter(|rows| rows.num_rows() > 0);
        self.stage.finish_call(
            call,
            Delivery { rows, records, warnings, ..Delivery::default() },
            flow,
            chain,
        )
    }

    /// The reject that each row would be.
    fn records(
        &mut self,
        rows: &RecordBatch,
        own: Option<&BinaryArray>,
        sources: &[Span],
        origin: Option<Origin>,
        chain: ChainContext<'_>,
    ) -> Vec<Reject> {
        let own = own.or(self.record_column.map(|column| rows.column(column).as_binary::<i32>()));
        let record = |(row, &source): (usize, &Span)| {
            let data = own.filter(|own| own.is_valid(row)).map(|own| own.value(row).to_vec());
            let reject =
                self.stage.reject(contract::Reject { source, reason: String::new(), data }, chain);
            Reject { origin: origin.unwrap_or(reject.origin), ..reject }
        };
        sources.iter().enumerate().map(record).collect()
    }

    /// Gives a row for each tombstone, which has its key, NULL in the other fields, and [`DELETED`] set.
    pub(crate) fn delete(
        &mut self,
        origins: &[Origin],
        chain: ChainContext<'_>,
    ) -> Result<(), LoadError> {
        let Some(reader) = &mut self.keys else { return Ok(()) };
        let store = chain.side_store;
        let found = store.find(origins.iter().copied());
        let [keys, ids] = [KEY, KEY_HEADER].map(|name| {
            if store.has(name) {
                store.gather(name, &found)
            } else {
                new_null_array(&Arrow::Binary, origins.len())
            }
        });
        let pairs = keys.as_binary::<i32>().iter().zip(ids.as_binary::<i32>());
        let keys: &BinaryArray = &pairs.map(|(key, id)| Some(framed(id, key?))).collect();
        let place = format!("{}: ", chain.place.at(origins[0]));
        let mut batch = reader.read(keys).map_err(|error| LoadError::plugin(error, place))?;
        self.complete(&mut batch, Some(origins), chain)?;

        let Batch { mut columns, sources, rejects, warnings, .. } = batch;
        if let Ok(index) = self.schema.index_of(DELETED) {
            columns[index] = Arc::new(BooleanArray::from(vec![true; sources.len()]));
        }
        let rows = RecordBatch::try_new(self.schema.clone(), columns);
        let rows = rows.expect("the runtime checks each column");
        let reject = |Span { start, .. }: Span, reason: String| Reject {
            place: chain.place.clone(),
            origin: origins[start as usize],
            stage: UPSERT_STAGE.into(),
            data: keys.value(start as usize).to_vec(),
            reason: format!("this tombstone deletes nothing: {reason}"),
            header: None,
        };
        let records = sources.into_iter().filter(|_| self.keeps_records);
        chain.outlet.deliver(Delivery {
            records: records.map(|source| reject(source, String::new())).collect(),
            rejects: rejects.into_iter().map(|each| reject(each.source, each.reason)).collect(),
            rows: Some(rows).filter(|rows| rows.num_rows() > 0),
            warnings,
            ..Delivery::default()
        })
    }

    /// Adds the columns that the parser does not fill, and checks them all. The batch's spans count
    /// `origins` if those are given, and otherwise the parser's input.
    fn complete(
        &mut self,
        batch: &mut Batch,
        origins: Option<&[Origin]>,
        chain: ChainContext<'_>,
    ) -> Result<(), LoadError> {
        if !self.side.is_empty() {
            let found = chain.side_store.find(batch.sources.iter().map(|&source| match origins {
                Some(origins) => origins[source.start as usize],
                None => self.stage.inbox.origin(source),
            }));
            let mut converted = Converted::default();
            for (name, converter) in &mut self.side {
                let column =
                    converter.convert(chain.side_store.gather(name, &found), &mut converted);
                let column = column.map_err(|failure| self.stage.plugin.error(failure));
                batch.columns.push(column.map_err(|error| self.stage.failed(error, chain.place))?);
            }
            batch.apply(converted);
        }
        self.constants.add_to(batch)?;

        let mut refused =
            self.check.as_ref().map(|check| check(&batch.columns)).unwrap_or_default();
        refused.sort_by_key(|(row, _)| *row);
        refused.dedup_by_key(|(row, _)| *row);
        let own = self.record_column.map(|column| batch.columns[column].as_binary::<i32>());
        let records: Vec<_> =
            refused.iter().map(|(row, _)| own.map(|own| own.value(*row).to_vec())).collect();
        let earlier = batch.rejects.len();
        batch.apply(Converted { refused, ..Converted::default() });
        batch.rejects[earlier..]
            .iter_mut()
            .zip(records)
            .for_each(|(it, data)| it.data = data.or(it.data.take()));
        Ok(())
    }
}
