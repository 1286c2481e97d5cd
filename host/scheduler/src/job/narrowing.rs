//! The last resort against a row that fails its load although rows are checked: loads of fewer and fewer messages, until
//! one message alone fails and so is a reject. It also keeps a load short while very many rows are refused.

use std::time::Duration;

/// The most offsets of the first narrow load.
const FIRST_BUDGET: i64 = 4096;

/// After a load that was so quick, the next may be twice as large.
const QUICK: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct Narrowing {
    /// The most offsets of the next load, if it is limited.
    budget: Option<i64>,
    /// How many offsets the running load has, and how many more are waiting.
    taken: i64,
    left: i64,
    /// Why the one message of the next load is a reject.
    refusal: Option<String>,
}

impl Narrowing {
    pub(super) fn is_on(&self) -> bool {
        self.budget.is_some()
    }

    pub(super) fn refusal(&self) -> Option<&String> {
        self.refusal.as_ref()
    }

    /// Notes a load from some offsets to their goals, and gives those to which it may go.
    pub(super) fn limit(&mut self, starts: &[i64], goals: &[i64]) -> Vec<i64> {
        (self.taken, self.left) = (0, 0);
        let stop = |(&start, &goal): (&i64, &i64)| {
            let waiting = (goal - start).max(0);
            let taken = self.budget.map_or(waiting, |budget| waiting.min(budget - self.taken));
            (self.taken, self.left) = (self.taken + taken, self.left + waiting - taken);
            start + taken
        };
        starts.iter().zip(goals).map(stop).collect()
    }

    /// Notes that a row has failed the load. Says whether there is anything left to try.
    pub(super) fn narrow(&mut self, message: &str) -> bool {
        match self.taken {
            0 => false,
            1 if self.is_on() => self.refusal.replace(message.replace('\n', ": ")).is_none(),
            taken => {
                self.budget =
                    Some((taken / 2).clamp(1, if self.is_on() { taken } else { FIRST_BUDGET }));
                true
            }
        }
    }

    /// Notes that the load has committed after so long.
    pub(super) fn widen(&mut self, time: Duration) {
        self.refusal = None;
        self.budget = self
            .budget
            .filter(|_| self.left > 0)
            .map(|budget| if time < QUICK { budget * 2 } else { budget });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exactly_the_bad_messages_are_refused_in_few_loads() {
        let (bad, goals) = ([(0, 0), (0, 7777), (1, 41)], [10_000, 50]);
        let (mut narrowing, mut starts, mut refused, mut loads) =
            (Narrowing::default(), vec![0, 0], Vec::new(), 0);
        while starts != goals {
            let stops = narrowing.limit(&starts, &goals);
            let met: Vec<_> = bad
                .into_iter()
                .filter(|&(split, offset)| (starts[split]..stops[split]).contains(&offset))
                .collect();
            loads += 1;
            if met.is_empty() || narrowing.refusal().is_some() {
                assert_eq!(narrowing.refusal().is_some(), met.len() as i64 == narrowing.taken);
                refused.extend(met);
                narrowing.widen(Duration::ZERO);
                starts = stops;
            } else {
                assert!(narrowing.narrow("bad"));
            }
        }
        assert_eq!(refused, bad);
        assert!(loads < 150 && !narrowing.is_on(), "{loads}");
    }
}
