//! `plugin bench`: a plugin's throughput on one core, with its sample over and over as the input.

use std::io::Write;
use std::time::{Duration, Instant};

use penstock_dataflow::{Event, Piece};
use penstock_runtime::{Kind, Runtime};
use penstock_sdk::Shape;

use crate::case::Sample;
use crate::trial::call;
use crate::{Case, Result, Subject, failed};

/// The builds take turns, and each one's best turn counts.
const REPEATS: usize = 3;
const REPEAT_TIME: Duration = Duration::from_millis(400);

/// As many as DuckDB gives a function.
const ROWS: usize = 2048;

/// Times a plugin on `given`, or on its saved cases if that has no input file, and writes the rates
/// to `out`.
pub fn bench(subject: &Subject, given: Case, out: &mut dyn Write) -> Result<()> {
    for case in given.or_saved(subject)? {
        let mut samples = vec![case.sample(subject, case.input()?)?];
        if let Some(twin) = subject.twins.find(samples[0].step.plugin.name()) {
            let mut sample = samples[0].clone();
            sample.step.plugin = twin.clone();
            samples.push(sample);
        }
        let mut rates = vec![0.0_f64; samples.len()];
        for turn in 0..REPEATS * samples.len() {
            let build = turn % samples.len();
            rates[build] = rates[build].max(rate(&samples[build], &subject.runtime)?);
        }
        let Sample { step, bytes, messages, .. } = &samples[0];
        let mut text = format!(
            "{} of {}, on {} bytes over and over:\n",
            step.plugin.name(),
            subject.title,
            bytes.len()
        );
        for (build, rate) in ["component", "native"].iter().zip(&rates) {
            let megabytes = rate * bytes.len() as f64 / 1e6;
            let lines = rate * messages.len() as f64;
            text += &format!("  {build:<9} {megabytes:>9.1} MB/s {lines:>12.0} lines/s\n");
        }
        if let [component, native] = rates[..] {
            text +=
                &format!("  the component runs at {:.2}× its native twin\n", component / native);
        }
        out.write_all(text.as_bytes()).map_err(failed)?;
    }
    Ok(())
}

/// Whole samples a second. The clock starts once an instance is open.
fn rate(sample: &Sample, runtime: &Runtime) -> Result<f64> {
    let mut started = None;
    let mut done = 0;
    let mut goes_on = |amount: usize| {
        let is_in_time = started.get_or_insert_with(Instant::now).elapsed() < REPEAT_TIME;
        done += if is_in_time { amount } else { 0 };
        is_in_time
    };
    let mut length = sample.messages.len();
    match sample.step.plugin.kind() {
        Kind::Rewriter => {
            for query in sample.messages.iter().cycle().take_while(|_| goes_on(1)) {
                sample.rewrite(&query.value)?;
            }
        }
        Kind::Scalar | Kind::Table => {
            let parts =
                (0..length).step_by(ROWS).map(|start| sample.arguments(start..start + ROWS));
            let parts = parts.collect::<Result<Vec<_>>>()?;
            let mut function = sample.open_function()?;
            for arguments in parts.iter().cycle().take_while(|_| goes_on(ROWS)) {
                call::call_all(&mut function, ROWS, arguments)?;
            }
        }
        Kind::Filter | Kind::Parser => {
            length = sample.length();
            let most = if sample.shape() == Shape::Stream { Piece::BYTES } else { Piece::MESSAGES };
            let size = (Piece::BYTES * length / sample.bytes.len()).clamp(1, most);
            // Whole copies of the sample, so that no record is torn where the input starts again.
            let total = length * (size / length).max(1);
            let pieces: Vec<Piece> = (0..total)
                .step_by(size)
                .map(|start| sample.piece(start..total.min(start + size)))
                .collect();
            let copies = std::iter::from_fn(|| goes_on(total).then_some(&pieces)).flatten();
            let opening = Event::Data(0, Piece::default());
            let events =
                [opening].into_iter().chain(copies.map(|piece| Event::Data(0, piece.clone())));
            sample.load(runtime, Box::new(events.chain([Event::End(0)])), false)?;
        }
    }
    Ok(done as f64
        / length as f64
        / started.map_or(REPEAT_TIME, |started| started.elapsed()).as_secs_f64())
}
