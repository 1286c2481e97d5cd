//! A load's progress bar.

use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use penstock_dataflow::Progress;

/// A load that ends sooner shows no bar.
const DELAY: Duration = Duration::from_millis(200);

/// Draws on standard error, and only if that is a terminal.
#[derive(Default)]
pub(crate) struct Bar {
    started: Option<Instant>,
    bar: Option<ProgressBar>,
}

impl Bar {
    pub(crate) fn show(&mut self, progress: Option<Progress>) {
        let Some(Progress { rows, rejects, done, total }) = progress else {
            std::mem::take(self).bar.inspect(ProgressBar::finish_and_clear);
            return;
        };
        let elapsed = self.started.get_or_insert_with(Instant::now).elapsed();
        if elapsed < DELAY {
            return;
        }
        let bar = self.bar.get_or_insert_with(|| {
            let template = if total.is_some() {
                "[{bar:30}] {percent:>3}% {wide_msg}"
            } else {
                "{spinner} {wide_msg}"
            };
            let style = ProgressStyle::with_template(template)
                .expect("the template is valid")
                .progress_chars("=> ");
            ProgressBar::new(total.unwrap_or(0)).with_style(style)
        });
        let rate = HumanCount((rows as f64 / elapsed.as_secs_f64()) as u64);
        bar.set_position(done);
        bar.set_message(format!(
            "{} rows, {} rejected, {rate} rows/s",
            HumanCount(rows),
            HumanCount(rejects)
        ));
        bar.tick();
    }
}
