//! The keys and values that a filter or a parser keeps from one commit to the next.
//!
//! A change passes three points: the end of its call, which a trap undoes; a *release*, when no stage holds input, so that
//! a commit could come; and the commit. What is stored is a log of changes, which is written anew once most of it is stale.

use std::collections::{BTreeMap, HashMap};
use std::ops::Bound;
use std::sync::Arc;

use parking_lot::Mutex;

/// What an entry counts for beside its key and its value.
const ENTRY_BYTES: usize = 64;
/// A log is written anew when it is twice its state's size, and this much more.
const SLACK_BYTES: usize = 64 << 10;
/// The length of a value that stands for none.
const REMOVED: u32 = u32::MAX;

/// For each key that has changed since some point, its value then.
type Earlier = HashMap<Vec<u8>, Option<Vec<u8>>>;

/// A state that the instances of one stage take turns with.
pub type SharedState = Arc<Mutex<State>>;

#[derive(Default)]
pub struct State {
    entries: BTreeMap<Vec<u8>, Vec<u8>>,
    bytes: usize,
    before_call: Earlier,
    before_release: Earlier,
    /// For each key that has changed between the commit and the release, whether the log has it.
    changed: HashMap<Vec<u8>, bool>,
    log_bytes: usize,
    /// Whether the log no longer counts.
    is_cleared: bool,
    /// The offset of the last message that may have changed it.
    last_offset: Option<i64>,
}

/// What a commit stores of a state.
pub struct StateChanges {
    /// Each key and then its value, after its length in 32 bits. This is part of the catalog's format.
    pub log: Vec<u8>,
    /// Whether it takes the place of the stored log, and does not follow that.
    pub is_whole: bool,
    pub last_offset: Option<i64>,
}

impl State {
    /// The state that the parts of a log lead to. There is none if one is damaged.
    pub fn restore<'a>(
        parts: impl IntoIterator<Item = &'a [u8]>,
        last_offset: Option<i64>,
    ) -> Option<Self> {
        let mut state = Self { last_offset, ..Self::default() };
        for mut log in parts {
            state.log_bytes += ENTRY_BYTES + log.len();
            while !log.is_empty() {
                let key = read_part(&mut log)??;
                state.replace(key, read_part(&mut log)?.map(<[u8]>::to_vec));
            }
        }
        Some(state)
    }

    /// Notes the offset of an instance's first message. A load that goes back over messages starts with nothing.
    pub fn start_at(&mut self, offset: i64) {
        if self.last_offset.is_some_and(|last| offset <= last) {
            self.clear();
        }
    }

    /// Forgets everything, also what is stored.
    pub fn clear(&mut self) {
        *self = Self { is_cleared: true, ..Self::default() };
    }

    pub(crate) fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.entries.get(key).cloned()
    }

    pub(crate) fn first(&self, start: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
        let mut later = self.entries.range::<[u8], _>((Bound::Included(start), Bound::Unbounded));
        later.next().map(|(key, value)| (key.clone(), value.clone()))
    }

    /// Says whether it is still within `most_bytes`. It may always shrink.
    pub(crate) fn set(&mut self, key: &[u8], value: Option<&[u8]>, most_bytes: u64) -> bool {
        let size = self.bytes;
        let old = self.replace(key, value.map(<[u8]>::to_vec));
        remember(&mut self.before_call, key.to_vec(), old, value.is_some());
        self.bytes <= size || self.bytes as u64 <= most_bytes
    }

    /// Keeps what a call has changed, or undoes it.
    pub(crate) fn end_call(&mut self, keeps: bool) {
        for (key, old) in std::mem::take(&mut self.before_call) {
            if keeps {
                let is_present = self.entries.contains_key(&key);
                remember(&mut self.before_release, key, old, is_present);
            } else {
                self.replace(&key, old);
            }
        }
    }

    /// Lets the changes so far commit. `offset` is that of the last message, where there are offsets.
    pub fn release(&mut self, offset: Option<i64>) {
        for (key, old) in std::mem::take(&mut self.before_release) {
            self.last_offset = offset.or(self.last_offset);
            let is_logged = self.changed.remove(&key).unwrap_or(old.is_some());
            if is_logged || self.entries.contains_key(&key) {
                self.changed.insert(key, is_logged);
            }
        }
    }

    /// Takes what has been released since the last commit, if anything has.
    pub fn take_changes(&mut self) -> Option<StateChanges> {
        if self.changed.is_empty() && !self.is_cleared {
            return None;
        }
        let is_whole =
            std::mem::take(&mut self.is_cleared) || self.log_bytes > 2 * self.bytes + SLACK_BYTES;
        let changed = std::mem::take(&mut self.changed);
        let mut log = Vec::new();
        let mut write = |key: &Vec<u8>| {
            let value =
                self.before_release.get(key).map_or_else(|| self.entries.get(key), Option::as_ref);
            write_part(&mut log, Some(key));
            write_part(&mut log, value);
        };
        if is_whole {
            let removed = self.before_release.keys().filter(|key| !self.entries.contains_key(*key));
            self.entries.keys().chain(removed).for_each(write);
            self.log_bytes = 0;
        } else {
            changed.keys().for_each(&mut write);
        }
        self.log_bytes += ENTRY_BYTES + log.len();
        Some(StateChanges { log, is_whole, last_offset: self.last_offset })
    }

    fn replace(&mut self, key: &[u8], value: Option<Vec<u8>>) -> Option<Vec<u8>> {
        let size = |value: &Option<Vec<u8>>| {
            value.as_ref().map_or(0, |value| ENTRY_BYTES + key.len() + value.len())
        };
        self.bytes += size(&value);
        let old = match value {
            Some(value) => self.entries.insert(key.to_vec(), value),
            None => self.entries.remove(key),
        };
        self.bytes -= size(&old);
        old
    }
}

/// A key that came and went is forgotten, so that `earlier` is no larger than two states.
fn remember(earlier: &mut Earlier, key: Vec<u8>, old: Option<Vec<u8>>, is_present: bool) {
    let first = earlier.remove(&key).unwrap_or(old);
    if first.is_some() || is_present {
        earlier.insert(key, first);
    }
}

fn write_part(log: &mut Vec<u8>, part: Option<&Vec<u8>>) {
    log.extend(part.map_or(REMOVED, |bytes| bytes.len() as u32).to_le_bytes());
    log.extend_from_slice(part.map_or(&[], Vec::as_slice));
}

fn read_part<'a>(log: &mut &'a [u8]) -> Option<Option<&'a [u8]>> {
    match u32::from_le_bytes(log.split_off(..4)?.try_into().ok()?) {
        REMOVED => Some(None),
        length => log.split_off(..length as usize).map(Some),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(20), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn the_log_holds_the_state_of_the_last_release(steps in prop::collection::vec((0..9_u8, 0..5_u8, 0..30_000_usize), 0..150)) {
            let (mut state, mut stored) = (State::default(), Vec::<Vec<u8>>::new());
            let [mut now, mut called, mut released] = [(); 3].map(|()| BTreeMap::new());
            for (step, key, length) in steps {
                if step < 5 {
                    let value = (step < 3).then(|| vec![key; length]);
                    state.set(&[key], value.as_deref(), u64::MAX);
                    now.remove(&vec![key]);
                    now.extend(value.map(|value| (vec![key], value)));
                    continue;
                }
                state.end_call(step != 5);
                if step == 5 { now = called.clone() } else { called = now.clone() }
                prop_assert_eq!(&state.entries, &now);
                if step == 7 {
                    state.release(None);
                    released = now.clone();
                } else if step == 8 {
                    if let Some(changes) = state.take_changes() {
                        stored.retain(|_| !changes.is_whole);
                        stored.push(changes.log);
                    }
                    prop_assert!(State::restore(stored.iter().map(Vec::as_slice), None).unwrap().entries == released);
                }
            }
        }
    }

    #[test]
    fn a_commit_costs_what_has_changed_and_the_log_stays_near_the_size_of_the_state() {
        let mut state = State::default();
        let mut commit = |keys: std::ops::Range<u32>| {
            keys.for_each(|key| _ = state.set(&key.to_le_bytes(), Some(&[0; 100]), u64::MAX));
            state.end_call(true);
            state.release(None);
            (state.take_changes().unwrap().log.len(), state.log_bytes)
        };
        assert_eq!(commit(0..1000).0, 112_000);
        let (written, logged): (Vec<_>, Vec<_>) = (0..10_000).map(|_| commit(7..8)).unzip();
        assert_eq!(written[0], 112);
        assert!(written.iter().sum::<usize>() < 2 * 112 * 10_000);
        assert!(logged.iter().all(|&bytes| bytes < 4 * 112_000));
    }
}
