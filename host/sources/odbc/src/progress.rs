//! The checkpoint of an incremental load.

use penstock_core::{Checkpoint, ErrorKind, LoadSpec, Position, Repeat, Result, StartAt, Warnings};
use penstock_dataflow::{Finished, LoadHost};
use sha2::{Digest, Sha256};

use crate::connect::without_secrets;
use crate::incremental::Window;
use crate::options::{LOADER, Options};
use crate::overlap::{Floor, Overlap, Tracker};

const ADVICE: &str = "say with incremental_after (or --incremental-after) where to start";

/// Where an incremental load has started. Its checkpoint's token is the watermark.
pub(crate) struct Progress {
    checkpoint: Checkpoint,
    query: String,
    /// There is none unless it goes on from a load that kept one.
    overlap: Option<Overlap>,
}

/// The text with one blank in place of each run of white space.
pub(crate) fn compact(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

impl Progress {
    /// Sets where the `options` start. Their own watermark counts only while there is no checkpoint, so a script can go on giving it.
    pub(crate) fn resume(
        spec: &LoadSpec,
        host: &dyn LoadHost,
        options: &mut Options,
    ) -> Result<Self> {
        let refused = |cause: String| {
            let at = spec.parser.as_ref().map_or(0, |call| call.name.span.start);
            penstock_core::Error::of(ErrorKind::Invalid, cause).concerning(LOADER).placed(at)
        };
        let digest = |query: &str| {
            let column = options.incremental.as_deref().unwrap_or_default().to_lowercase();
            hex::encode(
                &Sha256::digest([&without_secrets(&options.connect), query, &column].join("\0"))
                    [..8],
            )
        };
        let split = digest(options.query.trim());
        let query =
            digest(options.query.split_whitespace().collect::<String>().trim_end_matches(';'));
        host.lock(&query)?;
        let mut found = None;
        host.scan("", &mut |checkpoint| {
            let is_same = || matches!(checkpoint.position.state::<Overlap>(), Ok(Some(overlap)) if overlap.query == query);
            if checkpoint.key[0] == split || (found.is_none() && !checkpoint.key[0].contains(':') && is_same()) {
                found = Some(checkpoint);
            }
        })?;
        let checkpoint = found.unwrap_or_else(|| Checkpoint::new(split));
        let resume = spec.resume.unwrap_or_default();
        let is_told =
            options.watermark.is_some() || resume.start.is_some() || resume.repeat != Repeat::Skip;
        let has_rows = host.has_rows()?;
        let mut overlap = None;
        match checkpoint.position.token.clone().filter(|_| resume.repeat == Repeat::Skip) {
            Some(mark) if has_rows || checkpoint.position.offset <= 0 => {
                (options.watermark, overlap) = (Some(mark), checkpoint.position.state::<Overlap>()?)
            }
            Some(mark) if !is_told => {
                return Err(refused(format!(
                    "the table is empty, but earlier loads have filled it up to {mark}; {ADVICE}, or drop the table to load everything again"
                )));
            }
            None if has_rows && !is_told && checkpoint.version == 0 => {
                return Err(refused(format!(
                    "the table has rows, but no mark for this connection, query and column; {ADVICE}"
                )));
            }
            _ if matches!(resume.start, Some(StartAt::Time(_))) => {
                return Err(refused(format!("a query cannot start at a time; {ADVICE}")));
            }
            _ => options.skips_present = resume.start == Some(StartAt::Latest),
        }
        let at_watermark =
            || options.watermark.clone().map(|value| Floor { value, is_included: false });
        options.floor = overlap.as_ref().map_or_else(at_watermark, |overlap| overlap.floor.clone());
        Ok(Self { checkpoint, query, overlap })
    }

    pub(crate) fn tracker(&self, column: usize, takes_changes: bool) -> crate::Result<Tracker> {
        Tracker::new(self.overlap.as_ref().unwrap_or(&Overlap::default()), column, takes_changes)
    }

    /// Adds the checkpoint's move to a load that has read its `window`.
    pub(crate) fn finish(
        self,
        window: Window,
        tracker: &mut Tracker,
        finished: &mut Finished,
        warnings: &Warnings,
    ) {
        if let Some(late @ 1..) =
            self.overlap.and_then(|overlap| window.below.checked_sub(overlap.below))
        {
            finished.coverage.losses.push(format!(
                "{late} rows of the query have come too far behind the mark to be found, and are not loaded; incremental_overlap says how far is searched"
            ));
        }
        if tracker.changed > 0 {
            warnings.warn(format!(
                "{} rows have changed since they were loaded, but not in the incremental column, and are not loaded again; an upsert would take them",
                tracker.changed
            ));
        }
        let overlap = Overlap {
            query: self.query,
            floor: window.floor,
            below: window.below + tracker.passed,
            rows: tracker.kept(),
        };
        let rows =
            self.checkpoint.position.offset.max(0).saturating_add_unsigned(finished.report.rows);
        finished.coverage.read = window.watermark.as_ref().map(|mark| format!("up to {mark}"));
        let position = Position::at(rows, window.watermark, &overlap);
        if position != self.checkpoint.position {
            finished.moves.push(Checkpoint { position, ..self.checkpoint });
        }
    }
}
