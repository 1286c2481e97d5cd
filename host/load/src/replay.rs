//! `COPY … FROM REJECTS`: each reject is read again, from the stage that refused it on.
//!
//! Rejects are taken out of their table a page at a time, and those that still do not fit are written
//! back as any load's are. One transaction holds it all.

use std::io::Read;
use std::sync::Arc;

use penstock_core::{Cancel, LoadSpec, Place, Reject, RejectTable, Result};
use penstock_dataflow::{
    Columns, Event, Finished, Input, LoadError, Opened, Piece, Plan, Reader, Report, Sink, Source,
    SourceInput, Watch,
};
use penstock_decode::{Compression, Decoding, Encoding};
use penstock_sdk::contract::Property;
use penstock_sdk::{Column, Shape};

/// The rejects that a table has, as the input of a load.
pub(crate) struct Replay<'a> {
    table: Box<dyn RejectTable>,
    /// The `batch_number` of those that are read.
    settings: i64,
    plan: &'a Plan,
    /// What errors call the source.
    name: &'static str,
    encoding: Option<Encoding>,
}

impl<'a> Replay<'a> {
    /// `row_format` names the format, if the rejects are rows of one that needs no parser.
    pub(crate) fn new(
        table: Box<dyn RejectTable>,
        settings: i64,
        spec: &LoadSpec,
        plan: &'a Plan,
        row_format: Option<&'static str>,
    ) -> Result<Self> {
        Ok(Self {
            table,
            settings,
            plan,
            name: row_format.unwrap_or("a table of rejects"),
            encoding: penstock_files::encoding(spec)?,
        })
    }
}

impl Input for Replay<'_> {
    fn read(
        mut self: Box<Self>,
        sink: &mut dyn Sink,
        watch: Watch<'_>,
    ) -> Result<Finished, LoadError> {
        let mut report = Report::default();
        // Even with no rejects, the stages check their parameters.
        let mut groups: Vec<Vec<Reject>> = vec![Vec::new()];
        while !groups.is_empty() {
            for rejects in groups {
                let rest = rest_of(self.plan, rejects.first(), report.rejects);
                let mut source = Rejects::new(self.name, rejects, &rest, self.encoding);
                report.add(penstock_dataflow::run(&rest, &mut source, sink, watch)?);
            }
            groups = Vec::new();
            for reject in self.table.take(self.settings)? {
                let kind = |reject: &Reject| (reject.stage.clone(), is_message(reject));
                match groups.iter_mut().find(|group| kind(&group[0]) == kind(&reject)) {
                    Some(group) => group.push(reject),
                    None => groups.push(vec![reject]),
                }
            }
        }
        Ok(Finished { report, ..Finished::default() })
    }
}

fn is_message(reject: &Reject) -> bool {
    reject.place.partition().is_some()
}

/// The plan from the stage that refused a reject, or all of it if it has no stage of that name.
fn rest_of(plan: &Plan, reject: Option<&Reject>, rejected: u64) -> Plan {
    let first = reject.and_then(|reject| {
        plan.steps().position(|step| step.plugin.name().eq_ignore_ascii_case(&reject.stage))
    });
    Plan {
        filters: plan.filters[first.unwrap_or(0)..].to_vec(),
        reject_limit: plan.reject_limit.map(|limit| limit.saturating_sub(rejected)),
        ..plan.clone()
    }
}

struct Rejects<'a> {
    name: &'a str,
    rejects: Vec<Reject>,
    plan: &'a Plan,
    shape: Shape,
    encoding: Option<Encoding>,
}

impl<'a> Rejects<'a> {
    /// A line of a file goes in as a stream, so that the stages are joined as they were.
    fn new(
        name: &'a str,
        rejects: Vec<Reject>,
        plan: &'a Plan,
        encoding: Option<Encoding>,
    ) -> Self {
        let first = plan
            .steps()
            .next()
            .filter(|_| rejects.first().is_some_and(is_message) || plan.filters.is_empty());
        let shape = first.map_or(Shape::Stream, |step| step.plugin.input(Shape::Messages));
        Self { name, rejects, plan, shape, encoding }
    }

    /// A record that was decoded before it was refused is UTF-8 already.
    fn decoded(&self, data: Vec<u8>) -> Vec<u8> {
        let Some(encoding) = self.encoding.filter(|_| str::from_utf8(&data).is_err()) else {
            return data;
        };
        let (decoding, mut text) = (
            Decoding { compression: Some(Compression::None), encoding: Some(encoding) },
            Vec::new(),
        );
        let decoded = decoding
            .apply(Box::new(&data[..]))
            .and_then(|mut reader| reader.read_to_end(&mut text));
        if decoded.is_ok() { text } else { data }
    }
}

impl Source for Rejects<'_> {
    fn name(&self) -> &str {
        self.name
    }

    fn shape(&self) -> Shape {
        self.shape
    }

    fn open(&mut self, _: &[Column], _: &Cancel) -> Result<Opened<'_>, LoadError> {
        let mut columns =
            self.plan.parser.is_none().then(|| Columns::new(self.plan)).transpose()?;
        let (mut inputs, mut events) = (Vec::new(), Vec::new());
        for (index, Reject { place, origin, data, header, .. }) in
            std::mem::take(&mut self.rejects).into_iter().enumerate()
        {
            let place = match Arc::unwrap_or_clone(place) {
                Place::File(name) if columns.is_some() => Place::Records(name),
                other => other,
            };
            let properties = header.iter().map(|header| Property::new("header", header)).collect();
            inputs.push(SourceInput {
                replayed: Some(origin),
                properties,
                ..SourceInput::new(place, false)
            });
            let mut piece =
                Piece { data: self.decoded(data), line: Some(origin.first), ..Piece::default() };
            // An empty line is a record only by its end.
            if piece.data.is_empty() && self.shape == Shape::Stream {
                piece.data = self.plan.line_end.0.clone().unwrap_or(b"\n".into());
            }
            if self.shape == Shape::Messages {
                (piece.ends, piece.positions) = (vec![piece.data.len() as u32], vec![origin.first]);
            }
            let event = match &mut columns {
                Some(columns) => {
                    Event::Rows(index, columns.replay(piece.data, origin.first)?.into())
                }
                None => Event::Data(index, piece),
            };
            events.extend([event, Event::End(index)]);
        }
        Ok(Opened { inputs, readers: vec![Box::new(Events(events.into_iter()))], total: None })
    }
}

struct Events(std::vec::IntoIter<Event>);

impl Reader for Events {
    fn next(&mut self) -> Result<Event, LoadError> {
        Ok(self.0.next().unwrap_or(Event::Done))
    }
}
