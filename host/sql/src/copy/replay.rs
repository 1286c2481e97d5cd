//! `COPY … FROM REJECTS`: each reject is read again, from the stage that refused it on.
//!
//! Rejects are taken out of their table a page at a time, and those that still do not fit are written
//! back as any load's are. One transaction holds it all.

use std::io::Read;
use std::sync::Arc;

use penstock_core::{Cancel, Place, Reject};
use penstock_dataflow::{
    Columns, Event, LoadError, Opened, Piece, Plan, Reader, Report, Source, SourceInput, Target,
};
use penstock_decode::{Compression, Decoding, Encoding};
use penstock_sdk::contract::Property;
use penstock_sdk::{Column, Shape};
use penstock_syntax::Copy;

use super::reject_table::Stored;
use super::{Watch, explain, plan};
use crate::error::Result;

pub(super) fn run(
    mut stored: Stored<'_>,
    copy: &Copy,
    plan: &Plan,
    target: &mut dyn Target,
    watch: Watch<'_>,
) -> Result<Report> {
    let mut report = Report::default();
    let (encoding, name) = (
        plan::encoding(copy)?,
        match (plan::columnar(copy), &plan.parser) {
            (Some(format), _) => format.word(),
            (None, None) => penstock_odbc::LOADER,
            (None, Some(_)) => "a table of rejects",
        },
    );
    // Even with no rejects, the stages check their parameters.
    let mut groups: Vec<Vec<Reject>> = vec![Vec::new()];
    while !groups.is_empty() {
        for rejects in groups {
            let rest = rest_of(plan, rejects.first(), report.rejects);
            let mut source = Rejects::new(name, rejects, &rest, encoding);
            report.add(
                penstock_dataflow::run(&rest, &mut source, target, watch)
                    .map_err(|error| explain(error, copy))?,
            );
        }
        groups = Vec::new();
        for reject in stored.take()? {
            let kind = |reject: &Reject| (reject.stage.clone(), is_message(reject));
            match groups.iter_mut().find(|group| kind(&group[0]) == kind(&reject)) {
                Some(group) => group.push(reject),
                None => groups.push(vec![reject]),
            }
        }
    }
    Ok(report)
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

    fn open(&mut self, _: &[Column], _: &Cancel) -> std::result::Result<Opened<'_>, LoadError> {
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
    fn next(&mut self) -> std::result::Result<Event, LoadError> {
        Ok(self.0.next().unwrap_or(Event::Done))
    }
}
