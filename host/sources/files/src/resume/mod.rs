//! Chooses the files, and the parts of files, that a table has not been loaded with.
//!
//! Each file has a checkpoint, whose token is the file's version. A poll holds only a hash of each, and looks closer
//! at the files that match none.

mod growth;

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, UNIX_EPOCH};

use penstock_core::{Checkpoint, Pace, Position, Repeat, Result, Resume, StartAt};
use penstock_dataflow::{Coverage, LoadHost, Plan};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use self::growth::is_being_written;
use self::growth::{Finding, Inspector, has_log_name};
use crate::cutters::Cutter;
use crate::places::{order, siblings};
use crate::{File, FileInput, unreadable};

const SPLIT: &str = "file:";

/// What starts the token of a file that has changed since it was loaded.
const CHANGED: &str = "changed ";

/// One load of a pipeline takes at most so many files, and no further one after so many bytes.
const MAX_FILES: usize = 10_000;
const MAX_BYTES: u64 = 1 << 30;

/// Files up to this size are looked at on all cores, before it is known whether the load has room for them.
const SMALL_BYTES: u64 = MAX_BYTES / MAX_FILES as u64;

/// The most files that a message names.
const MOST_NAMED: usize = 3;

/// The state of a file's checkpoint: what has been loaded of it.
#[derive(Clone, Default, Deserialize, Serialize)]
struct Loaded {
    bytes: u64,
    lines: u64,
    /// The CRC-32 of those bytes, and of the last of them if they are many.
    checksum: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    tail_checksum: Option<u32>,
    identity: Option<Identity>,
}

/// A local file's inode and the nanosecond of its birth, which it keeps when it is renamed.
type Identity = (u64, u64);

fn identity(file: &File) -> Option<Identity> {
    Some((file.identity?.1, file.stamp.born?.duration_since(UNIX_EPOCH).ok()?.as_nanos() as u64))
}

fn split(file: &File) -> String {
    // An escape keeps control characters out, and names apart.
    SPLIT.chars().chain(file.location().escape_default()).collect()
}

/// Is offered every file that a load's paths name, and keeps those that may have something new.
pub(crate) struct Candidates {
    resume: Resume,
    hasher: RandomState,
    /// The sorted hashes of the splits and tokens of the checkpoints.
    known: Vec<u64>,
    inputs: Vec<FileInput>,
    loaded: u64,
    /// How many are left out because there are too many.
    surplus: u64,
}

/// What a load is to read.
#[derive(Default)]
pub(crate) struct Choice {
    pub inputs: Vec<FileInput>,
    /// The checkpoints of the files that were looked at.
    pub moves: Vec<Checkpoint>,
    pub coverage: Coverage,
}

impl Candidates {
    pub(crate) fn new(resume: Resume, host: &dyn LoadHost) -> Result<Self> {
        let (hasher, mut known) = (RandomState::new(), Vec::new());
        if resume.repeat == Repeat::Skip {
            host.scan(SPLIT, &mut |Checkpoint { key, position, .. }| {
                // A pipeline has told of a changed file once; any other load does so each time.
                let token = position.token.unwrap_or_default();
                let version = token
                    .strip_prefix(CHANGED)
                    .filter(|_| resume.pace != Pace::Once)
                    .unwrap_or(&token);
                known.push(hasher.hash_one((&key[0], version)));
            })?;
        }
        known.sort_unstable();
        Ok(Self { resume, hasher, known, inputs: Vec::new(), loaded: 0, surplus: 0 })
    }

    /// Whether later loads take what this one leaves. One that moves the start must see every file.
    fn takes_part(&self) -> bool {
        let Resume { repeat, start, pace } = self.resume;
        pace != Pace::Once
            && repeat == Repeat::Skip
            && start.is_none_or(|start| start == StartAt::Earliest)
    }

    pub(crate) fn offer(&mut self, input: FileInput) {
        let hash = self.hasher.hash_one((&split(&input.file), &*token(&input.file)));
        if self.known.binary_search(&hash).is_ok() {
            self.loaded += 1;
            return;
        }
        self.inputs.push(input);
        if self.takes_part() && self.inputs.len() > MAX_FILES + MAX_FILES / 4 {
            self.keep_first();
        }
    }

    fn keep_first(&mut self) {
        self.inputs.sort_by_cached_key(|input| order(&input.file.name));
        if self.takes_part() {
            self.surplus += self.inputs.len().saturating_sub(MAX_FILES) as u64;
            self.inputs.truncate(MAX_FILES);
        }
    }

    /// Looks at each candidate.
    pub(crate) fn choose(mut self, host: &dyn LoadHost, plan: &Plan) -> Result<Choice> {
        self.keep_first();
        let mut stored = Stored::read(host, &self.inputs)?;
        if self.resume.repeat == Repeat::Skip && self.add_rotated(&stored) {
            stored = Stored::read(host, &self.inputs)?;
        }
        let cutter = Cutter::for_log(plan)?;
        let inspector = Inspector {
            cutter: cutter.as_ref(),
            pace: self.resume.pace,
            takes_sums: host.has_checkpoints(),
            cancel: &plan.context.cancel,
        };
        let present: HashSet<_> =
            self.inputs.iter().filter_map(|input| identity(&input.file)).collect();
        let (mut choice, mut seen, mut bytes) = (Choice::default(), HashSet::new(), 0);
        (choice.coverage.waiting, choice.coverage.has_more) = (self.surplus, self.surplus > 0);
        // Another path may lead to the same file.
        self.inputs
            .retain(|input| seen.insert(input.file.identity.ok_or_else(|| split(&input.file))));
        let mut recall = |file: &File| {
            let own = stored.by_split.remove(&split(file));
            let before = stored
                .loaded_of(file, own.as_ref().map(|(_, loaded)| loaded), &present)
                .filter(|_| self.resume.repeat == Repeat::Skip);
            let old =
                own.map_or_else(|| Checkpoint::new(split(file)), |(checkpoint, _)| checkpoint);
            let is_early = before.is_none() && self.is_early(file);
            (old, before.unwrap_or_default(), is_early)
        };
        let recalled: Vec<_> = self.inputs.iter().map(|input| recall(&input.file)).collect();
        let look_ahead = |(input, (_, before, _)): (&FileInput, &(Checkpoint, Loaded, bool))| {
            let is_small = input.file.size.is_some_and(|size| size <= SMALL_BYTES);
            (is_small && !input.file.is_remote).then(|| inspector.inspect(input, before))
        };
        let ahead: Vec<_> = self.inputs.par_iter().zip(&recalled).map(look_ahead).collect();
        let all = std::mem::take(&mut self.inputs).into_iter().zip(recalled).zip(ahead);
        for ((input, (old, before, is_early)), ahead) in all {
            let file = &input.file;
            let finding = if self.takes_part() && bytes > MAX_BYTES {
                choice.coverage.has_more = true;
                Finding::Unfinished
            } else if !file.is_remote {
                ahead
                    .unwrap_or_else(|| inspector.inspect(&input, &before))
                    .map_err(|error| unreadable(&file.name, &error))?
            } else if before.bytes > 0 {
                Finding::Changed
            } else {
                Finding::Grown(
                    Some(input.clone().into()),
                    Loaded { bytes: file.size.unwrap_or(1), ..Loaded::default() },
                )
            };
            let (token, loaded) = match finding {
                Finding::Unfinished => {
                    choice.coverage.waiting += 1;
                    (None, before)
                }
                Finding::Changed => {
                    choice.coverage.losses.push(format!(
                        "{} has changed since it was loaded, and is not loaded again; `penstock load` with --again or --replace would do that",
                        file.name
                    ));
                    (Some(format!("{CHANGED}{}", token(file))), before)
                }
                Finding::Grown(part, loaded) => {
                    self.loaded += u64::from(part.is_none() && loaded.bytes > 0);
                    let part = part.filter(|_| !is_early);
                    bytes += part.as_ref().and_then(|part| part.file.size).unwrap_or(0);
                    choice.inputs.extend(part.map(|part| *part));
                    let identity = identity(file);
                    (
                        file.size.is_none_or(|size| size == loaded.bytes).then(|| token(file)),
                        Loaded { identity, ..loaded },
                    )
                }
            };
            let position = Position::at(loaded.bytes as i64, token, &loaded);
            if position != old.position
                && (old.version > 0 || loaded.bytes > 0 || position.token.is_some())
            {
                choice.moves.push(Checkpoint { position, ..old });
            }
        }
        choice.coverage.skipped = (self.loaded > 0).then(|| files(self.loaded));
        choice.coverage.read = (!choice.inputs.is_empty()).then(|| named(&choice.inputs));
        Ok(choice)
    }

    /// Whether a file is from before the load's start.
    fn is_early(&self, file: &File) -> bool {
        match self.resume.start {
            None | Some(StartAt::Earliest) => false,
            Some(StartAt::Latest) => true,
            Some(StartAt::Time(micros)) => file
                .stamp
                .modified
                .is_some_and(|time| time < UNIX_EPOCH + Duration::from_micros(micros as u64)),
        }
    }

    /// Adds each log that has been renamed to make way for a candidate, since it may have grown first. Says whether there is any.
    fn add_rotated(&mut self, stored: &Stored) -> bool {
        let rotated = |input: &FileInput| {
            let old = stored
                .by_split
                .get(&split(&input.file))?
                .1
                .identity
                .filter(|&old| Some(old) != identity(&input.file))?;
            let file = siblings(&input.file).find(|sibling| identity(sibling) == Some(old))?;
            Some(FileInput { file, ..input.clone() })
        };
        let found: Vec<_> = self
            .inputs
            .iter()
            .filter(|input| has_log_name(&input.file))
            .filter_map(rotated)
            .collect();
        let has_any = !found.is_empty();
        self.inputs.splice(..0, found);
        has_any
    }
}

impl Choice {
    /// Notes that one of its files could not be read, and is tried again only once it has changed.
    pub(crate) fn give_up(&mut self, file: &File, cause: String) {
        let split = split(file);
        for moved in self.moves.iter_mut().filter(|moved| moved.key[0] == split) {
            moved.position.token = Some(format!("{CHANGED}{}", token(file)));
            if moved.version == 0 {
                moved.position = Position::at(0, moved.position.token.take(), &Loaded::default());
            }
        }
        self.coverage.losses.push(cause);
    }
}

/// It is never empty, as the token of a file that is loaded in part is.
fn token(file: &File) -> String {
    format!("version {}", file.stamp.version.escape_default())
}

/// The checkpoints that concern some files.
#[derive(Default)]
struct Stored {
    by_split: HashMap<String, (Checkpoint, Loaded)>,
    /// The most that has been loaded of each, under any name.
    by_identity: HashMap<Identity, Loaded>,
}

impl Stored {
    fn read(host: &dyn LoadHost, inputs: &[FileInput]) -> Result<Self> {
        let (mut stored, mut failure) = (Self::default(), Ok(()));
        if inputs.is_empty() {
            return Ok(stored);
        }
        let splits: HashSet<_> = inputs.iter().map(|input| split(&input.file)).collect();
        let identities: HashSet<_> =
            inputs.iter().filter_map(|input| identity(&input.file)).collect();
        host.scan(SPLIT, &mut |checkpoint| {
            let loaded: Loaded = match checkpoint.position.state() {
                Ok(loaded) => loaded.unwrap_or_default(),
                Err(error) => return failure = Err(error),
            };
            if let Some(identity) = loaded.identity.filter(|identity| identities.contains(identity))
                && stored.by_identity.get(&identity).is_none_or(|other| other.bytes < loaded.bytes)
            {
                stored.by_identity.insert(identity, loaded.clone());
            }
            if splits.contains(&checkpoint.key[0]) {
                stored.by_split.insert(checkpoint.key[0].clone(), (checkpoint, loaded));
            }
        })?;
        failure.map(|()| stored)
    }

    /// What has been loaded of a file. `own` is stored under its name, but may be of one that is `present` under another.
    fn loaded_of(
        &self,
        file: &File,
        own: Option<&Loaded>,
        present: &HashSet<Identity>,
    ) -> Option<Loaded> {
        let identity = identity(file);
        let same = own.filter(|own| own.identity == identity);
        let renamed = || self.by_identity.get(&identity?);
        let replaced = || own.filter(|own| own.identity.is_none_or(|old| !present.contains(&old)));
        same.or_else(renamed).or_else(replaced).cloned()
    }
}

fn files(count: u64) -> String {
    format!("{count} file{}", if count == 1 { "" } else { "s" })
}

fn named(inputs: &[FileInput]) -> String {
    let names: Vec<_> = inputs.iter().take(MOST_NAMED).map(|input| &*input.file.name).collect();
    format!(
        "{}: {}{}",
        files(inputs.len() as u64),
        names.join(", "),
        if inputs.len() > MOST_NAMED { ", …" } else { "" }
    )
}
