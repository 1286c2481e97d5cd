//! Keeps the states of a load's plugins among its table's checkpoints.

use penstock_core::{Checkpoint, Error, ErrorKind, Position, Repeat, Result};
use penstock_dataflow::StateStore;
use penstock_runtime::{State, StateChanges};

use crate::destination::TableSink;

/// Starts the split of each state. Its offset is that of the last message which changed it.
const STATE: &str = "state:";

impl StateStore for TableSink<'_> {
    /// A load that does not remember its files keeps nothing, and one that takes them again starts with nothing.
    fn read(&self, name: &str, is_of_files: bool) -> Result<Option<State>> {
        let resume = self.destination.spec.resume;
        let Some(checkpoints) = self
            .session
            .checkpoints(&self.destination.output.table)?
            .filter(|_| !is_of_files || resume.is_some())
        else {
            return Ok(None);
        };
        let split = format!("{STATE}{name}/");
        let stored = checkpoints.all(&split)?.pop();
        self.destination
            .state_versions
            .borrow_mut()
            .insert(split.clone(), stored.as_ref().map_or(0, |stored| stored.version));
        let Some(Checkpoint { position, .. }) =
            stored.filter(|_| resume.is_none_or(|resume| resume.repeat == Repeat::Skip))
        else {
            let mut empty = State::default();
            empty.clear();
            return Ok(Some(empty));
        };
        let last_offset = Some(position.offset).filter(|&offset| offset >= 0);
        let state =
            checkpoints.state_logs().read(&split, |parts| State::restore(parts, last_offset))?;
        state.map(Some).ok_or_else(|| {
            Error::of(ErrorKind::Database, format!("the stored state {name} is damaged"))
        })
    }

    fn write(
        &self,
        name: &str,
        StateChanges { log, is_whole, last_offset }: StateChanges,
    ) -> Result<()> {
        let Some(checkpoints) = self.session.checkpoints(&self.destination.output.table)? else {
            return Ok(());
        };
        let split = format!("{STATE}{name}/");
        let mut versions = self.destination.state_versions.borrow_mut();
        let version = versions.entry(split.clone()).or_default();
        let position = Position::at(last_offset.unwrap_or(-1), None, &());
        checkpoints.advance(
            self.session.transaction()?,
            vec![Checkpoint { position, version: *version, ..Checkpoint::new(split.clone()) }],
        )?;
        *version += 1;
        checkpoints.state_logs().add(&split, *version, log, is_whole)
    }
}
