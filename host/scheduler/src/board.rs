//! Frames and lanes: whose turn it is, and for how long.
//!
//! Frames are ticks of a clock, so a slow load holds its own lane and nothing else. In each frame,
//! those who missed the last go first, then the quick, and last those who had more than they could
//! read; these share the time that the others leave.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use parking_lot::{Condvar, Mutex, MutexGuard};
use penstock_catalog::scheduler::Settings;
use penstock_core::{Cancel, Clock};

/// How often a waiting thread looks for a cancel.
const TICK: Duration = Duration::from_millis(50);

/// The longest wait for someone who should go first, and is still asking its brokers.
const MAX_GRACE: Duration = Duration::from_millis(500);

/// The least slice is a tenth of a frame, within these.
const MIN_SLICE: (Duration, Duration) = (Duration::from_millis(10), Duration::from_secs(1));

#[derive(Clone, Copy)]
pub(crate) struct Frame {
    pub number: u64,
    start: Instant,
    pub end: Instant,
    /// Its start by the calendar.
    date: SystemTime,
}

impl Frame {
    fn new(number: u64, start: Instant, duration: Duration, clock: &dyn Clock) -> Self {
        Self { number, start, end: start + duration, date: clock.date() - clock.since(start) }
    }

    /// Its start and its end on the wall clock.
    pub(crate) fn times(&self) -> (SystemTime, Option<SystemTime>) {
        (self.date, Some(self.date + (self.end - self.start)))
    }
}

pub(crate) struct Board {
    clock: Arc<dyn Clock>,
    state: Mutex<State>,
    changed: Condvar,
    /// Once the scheduler is to stop, when its last frame ends.
    closing: OnceLock<Instant>,
}

struct State {
    clock: Arc<dyn Clock>,
    frame: Frame,
    duration: Duration,
    lanes: usize,
    policy: String,
    seats: BTreeMap<u64, Place>,
    seated: u64,
    /// From the start of the frame to the end of its latest load; the same for the frame before,
    /// and the sum for all earlier ones.
    work: [Duration; 3],
}

#[derive(Default)]
struct Place {
    /// How long it took last, `Duration::MAX` if its slice was too short, or nothing if it is new.
    need: Option<Duration>,
    /// The last frame in which it has had or passed its turn.
    done: Option<u64>,
    /// The frame in which it began to wait for a lane.
    waits_since: Option<u64>,
    is_running: bool,
    is_away: bool,
}

impl State {
    fn advance(&mut self, is_closing: bool) {
        let (now, Frame { number, end, .. }) = (self.clock.now(), self.frame);
        if now >= end && !is_closing {
            let (late, length) = ((now - end).as_nanos(), self.duration.as_nanos());
            let start = now - Duration::from_nanos((late % length) as u64);
            self.frame =
                Frame::new(number + 1 + (late / length) as u64, start, self.duration, &*self.clock);
            self.work = [Duration::ZERO, self.work[0], self.work[2] + self.work[0]];
        }
    }

    fn pending(&self) -> impl Iterator<Item = (&u64, &Place)> {
        let number = Some(self.frame.number);
        self.seats
            .iter()
            .filter(move |(_, place)| place.done < number && !place.is_running && !place.is_away)
    }

    fn need(&self, place: &Place) -> Duration {
        place.need.unwrap_or_else(|| match &*self.policy {
            "START" => Duration::ZERO,
            "END" => Duration::MAX,
            _ => {
                let known: Vec<_> = self
                    .seats
                    .values()
                    .filter_map(|other| other.need)
                    .map(|need| need.min(self.duration))
                    .collect();
                known.iter().sum::<Duration>() / known.len().max(1) as u32
            }
        })
    }

    fn rank(&self, id: u64, place: &Place) -> impl Ord + use<> {
        let is_new = place.need.is_none();
        let policy = (!(is_new && self.policy == "START"), is_new && self.policy == "END");
        (place.waits_since.unwrap_or(self.frame.number), policy, self.need(place), place.done, id)
    }

    fn running(&self) -> usize {
        self.seats.values().filter(|place| place.is_running).count()
    }

    /// An even share of what the lanes have left, after those who need less have had theirs.
    fn slice(&self, id: u64) -> Duration {
        let (left, least) = (
            self.frame.end.saturating_duration_since(self.clock.now()),
            (self.duration / 10).clamp(MIN_SLICE.0, MIN_SLICE.1),
        );
        if self.seats[&id].need.is_none() && self.policy == "START" {
            return least;
        }
        let others = self
            .pending()
            .filter(|(other, _)| **other != id)
            .map(|(_, place)| self.need(place).saturating_mul(2));
        let mut needs: Vec<_> = others.collect();
        needs.sort();
        let (mut budget, mut sharers) =
            (left.saturating_mul(self.lanes as u32), (needs.len() + self.running() + 1) as u32);
        for need in needs {
            if need < budget / sharers {
                (budget, sharers) = (budget - need, sharers - 1);
            }
        }
        (budget / sharers).min(left).max(least)
    }
}

impl Board {
    pub(crate) fn new(settings: &Settings, clock: Arc<dyn Clock>) -> Self {
        let (start, duration) = (clock.now(), settings.frame);
        let frame = Frame::new(0, start, duration, &*clock);
        let (lanes, policy) = (settings.lanes, settings.new_source_policy.clone());
        let state = State {
            clock: clock.clone(),
            frame,
            duration,
            lanes,
            policy,
            seats: BTreeMap::new(),
            seated: 0,
            work: [Duration::ZERO; 3],
        };
        Self { clock, state: Mutex::new(state), changed: Condvar::new(), closing: OnceLock::new() }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        let mut state = self.state.lock();
        state.advance(self.is_closing());
        state
    }

    pub(crate) fn configure(&self, settings: &Settings) {
        let mut state = self.lock();
        (state.duration, state.lanes, state.policy) =
            (settings.frame, settings.lanes, settings.new_source_policy.clone());
        state.frame.end = state.frame.start + settings.frame;
        self.changed.notify_all();
    }

    pub(crate) fn frame(&self) -> Frame {
        self.lock().frame
    }

    /// How long the last frame's loads took from its start, and the same for all frames together.
    pub(crate) fn work(&self) -> (Duration, Duration) {
        let [_, last, all] = self.lock().work;
        (last, all)
    }

    /// Starts a last frame of this length, at whose end any load that still runs stops reading.
    pub(crate) fn close(&self, time: Duration) -> Instant {
        let mut state = self.lock();
        state.frame = Frame::new(state.frame.number + 1, self.clock.now(), time, &*self.clock);
        self.changed.notify_all();
        *self.closing.get_or_init(|| state.frame.end)
    }

    pub(crate) fn is_closing(&self) -> bool {
        self.closing.get().is_some()
    }

    /// `need` is that of the seat which this takes the place of.
    pub(crate) fn seat(&self, need: Option<Duration>) -> Seat<'_> {
        let mut state = self.lock();
        state.seated += 1;
        let id = state.seated;
        state.seats.insert(id, Place { need, ..Place::default() });
        Seat { board: self, id }
    }
}

/// One job's claim to a turn in each frame.
pub(crate) struct Seat<'a> {
    board: &'a Board,
    id: u64,
}

/// A lane, which is free again when this is dropped.
pub(crate) struct Turn<'a> {
    seat: &'a Seat<'a>,
    pub frame: Frame,
    pub started: Instant,
    pub slice: Duration,
}

impl Seat<'_> {
    fn change(&self, change: impl FnOnce(&mut Place)) {
        self.board.lock().seats.get_mut(&self.id).map(change);
        self.board.changed.notify_all();
    }

    /// Waits a moment for a frame in which it has had no turn.
    pub(crate) fn next_frame(&self) -> Option<Frame> {
        let is_due = |state: &State| state.seats[&self.id].done < Some(state.frame.number);
        let (frame, was_due) = {
            let state = self.board.lock();
            (state.frame, is_due(&state))
        };
        if !was_due && !self.board.is_closing() {
            self.board
                .clock
                .sleep(frame.end.saturating_duration_since(self.board.clock.now()).min(TICK));
        }
        let state = self.board.lock();
        is_due(&state).then_some(state.frame)
    }

    /// It has nothing to do in this frame.
    pub(crate) fn pass(&self, frame: Frame) {
        self.change(|place| (place.done, place.need) = (Some(frame.number), Some(Duration::ZERO)));
    }

    /// While it is away, nobody waits or leaves time for it.
    pub(crate) fn set_away(&self, is_away: bool) {
        self.change(|place| place.is_away = is_away);
    }

    /// Gives none after a cancel.
    pub(crate) fn take_turn(&self, cancel: &Cancel) -> Option<Turn<'_>> {
        let (asked, mut state) = (self.board.clock.now(), self.board.lock());
        let (number, grace) = (state.frame.number, (state.duration / 10).min(MAX_GRACE));
        state.seats.get_mut(&self.id)?.waits_since = Some(number);
        while !cancel.is_set() {
            let (own, timeout) = (
                state.rank(self.id, &state.seats[&self.id]),
                grace.saturating_sub(self.board.clock.since(asked)),
            );
            let is_ahead = |(id, place): &(&u64, &Place)| {
                (place.waits_since.is_some() || !timeout.is_zero()) && state.rank(**id, place) < own
            };
            if state.running() + state.pending().filter(is_ahead).count() < state.lanes {
                let (frame, slice) = (state.frame, state.slice(self.id));
                let place = state.seats.get_mut(&self.id)?;
                (place.waits_since, place.is_running) = (None, true);
                return Some(Turn { seat: self, frame, started: self.board.clock.now(), slice });
            }
            let wait = if timeout.is_zero() { TICK } else { timeout.min(TICK) };
            self.board.changed.wait_for(&mut state, wait);
            state.advance(self.board.is_closing());
        }
        state.seats.get_mut(&self.id)?.waits_since = None;
        None
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        self.board.lock().seats.remove(&self.id);
        self.board.changed.notify_all();
    }
}

impl Turn<'_> {
    pub(crate) fn is_over(&self) -> bool {
        let now = self.seat.board.clock.now();
        now >= self.started + self.slice
            || self.seat.board.closing.get().is_some_and(|&end| now >= end)
    }

    /// A turn that is only dropped has failed, and can be taken again in the same frame.
    pub(crate) fn finish(self, has_more: bool) {
        let need = if has_more { Duration::MAX } else { self.seat.board.clock.since(self.started) };
        self.seat.change(|place| (place.done, place.need) = (Some(self.frame.number), Some(need)));
        let mut state = self.seat.board.lock();
        let frame = usize::from(state.frame.number != self.frame.number);
        let grown = state.clock.since(self.frame.start).saturating_sub(state.work[frame]);
        state.work[frame] += grown;
        state.work[2] += grown * frame as u32;
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.seat.change(|place| place.is_running = false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);
    const MORE: Option<Duration> = Some(Duration::MAX);

    /// Time passes only while somebody sleeps.
    struct ManualClock(Instant, Mutex<Duration>);

    impl ManualClock {
        fn new() -> Self {
            Self(Instant::now(), Mutex::default())
        }
    }

    impl Clock for ManualClock {
        fn now(&self) -> Instant {
            self.0 + *self.1.lock()
        }

        fn date(&self) -> SystemTime {
            SystemTime::UNIX_EPOCH + *self.1.lock()
        }

        fn sleep(&self, time: Duration) {
            *self.1.lock() += time;
        }
    }

    fn hourly() -> (Board, Arc<ManualClock>) {
        let clock = Arc::new(ManualClock::new());
        let settings = Settings {
            frame: HOUR,
            lanes: 1,
            new_source_policy: "FAIR".into(),
            ..Settings::default()
        };
        (Board::new(&settings, clock.clone()), clock)
    }

    #[test]
    fn a_job_has_one_turn_in_a_frame_and_a_failed_turn_does_not_count() {
        let (board, clock) = hourly();
        let seat = board.seat(None);
        drop(seat.take_turn(&Cancel::default()));
        assert_eq!(seat.next_frame().map(|frame| frame.number), Some(0));
        seat.take_turn(&Cancel::default()).unwrap().finish(false);
        assert!(seat.next_frame().is_none());
        clock.sleep(HOUR);
        assert_eq!(seat.next_frame().map(|frame| frame.number), Some(1));
    }

    #[test]
    fn frames_keep_to_the_clock_through_a_slow_load() {
        let (board, clock) = hourly();
        let seat = board.seat(None);
        let turn = seat.take_turn(&Cancel::default()).unwrap();
        assert!(!turn.is_over());
        clock.sleep(HOUR * 5 / 2);
        assert!(turn.is_over());
        turn.finish(true);
        let frame = seat.next_frame().unwrap();
        assert_eq!((frame.number, frame.times().0), (2, SystemTime::UNIX_EPOCH + 2 * HOUR));
        assert_eq!(board.work().0, HOUR * 5 / 2);
    }

    #[test]
    fn closing_ends_a_running_turn_with_the_last_frame() {
        let (board, clock) = hourly();
        let seat = board.seat(None);
        let turn = seat.take_turn(&Cancel::default()).unwrap();
        board.close(Duration::from_secs(5));
        clock.sleep(Duration::from_secs(4));
        assert!(!turn.is_over());
        clock.sleep(Duration::from_secs(1));
        assert!(turn.is_over());
    }

    /// The order in which seats with these needs go, and the minutes that each would get at the start.
    fn plan(lanes: usize, policy: &str, needs: &[Option<Duration>]) -> (Vec<u64>, Vec<u64>) {
        let clock = Arc::new(ManualClock::new());
        let seats =
            (0..).zip(needs).map(|(id, &need)| (id, Place { need, ..Place::default() })).collect();
        let frame = Frame::new(0, clock.now(), HOUR, &*clock);
        let state = State {
            clock,
            frame,
            duration: HOUR,
            lanes,
            policy: policy.into(),
            seats,
            seated: 0,
            work: [Duration::ZERO; 3],
        };
        let mut order: Vec<u64> = state.seats.keys().copied().collect();
        order.sort_by_key(|id| state.rank(*id, &state.seats[id]));
        (order, state.seats.keys().map(|&id| (state.slice(id).as_secs() + 30) / 60).collect())
    }

    #[test]
    fn the_quick_go_first_and_the_hungry_share_the_rest() {
        let minutes = |count: u64| Some(Duration::from_secs(60 * count));
        assert_eq!(plan(1, "FAIR", &[MORE, minutes(5), MORE]), (vec![1, 0, 2], vec![25, 20, 25]));
        assert_eq!(plan(2, "FAIR", &[MORE, minutes(5), MORE]), (vec![1, 0, 2], vec![55, 40, 55]));
        assert_eq!(plan(2, "FAIR", &[MORE]).1, [60]);
    }

    #[test]
    fn a_new_source_goes_where_its_policy_says() {
        let needs = [None, MORE, Some(Duration::ZERO)];
        assert_eq!(plan(1, "START", &needs), (vec![0, 2, 1], vec![0, 60, 30]));
        assert_eq!(plan(1, "FAIR", &needs).0, [2, 0, 1]);
        assert_eq!(plan(1, "END", &needs).0, [2, 1, 0]);
    }
}
