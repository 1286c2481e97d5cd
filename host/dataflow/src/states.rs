//! The state of each stage that keeps one: read before its input is, and written with its rows.

use std::collections::HashMap;

use penstock_runtime::SharedState;

use crate::error::LoadError;
use crate::plan::Plan;
use crate::sink::StateStore;
use crate::source::SourceInput;
use crate::streams::partition_split;

/// What stands for the input in the name of the state that all files share.
const FILES: &str = "files";

/// The states of one pipeline, by their names.
#[derive(Default)]
pub(crate) struct States {
    all: HashMap<String, SharedState>,
    /// Those that commit.
    stored: Vec<String>,
}

/// For each of a plan's steps that keeps state, its name for this input. It lasts through a change of the other steps.
fn names(plan: &Plan, input: &SourceInput) -> impl Iterator<Item = Option<String>> {
    let partition =
        input.place.partition().map(|(topic, number)| partition_split(&(topic.to_owned(), number)));
    plan.steps().enumerate().map(move |(index, step)| {
        let name = step.plugin.name().to_lowercase();
        let earlier = plan
            .steps()
            .take(index)
            .filter(|other| other.plugin.name().eq_ignore_ascii_case(&name));
        step.plugin.keeps_state().then(|| {
            format!("{name}/{}/{}", earlier.count(), partition.as_deref().unwrap_or(FILES))
        })
    })
}

impl States {
    /// Reads those of these inputs that it does not have yet. A reject that is read again has none.
    pub(crate) fn read(
        &mut self,
        plan: &Plan,
        inputs: &[SourceInput],
        store: Option<&dyn StateStore>,
    ) -> Result<(), LoadError> {
        for input in inputs.iter().filter(|_| plan.keeps_state()) {
            for name in names(plan, input).flatten() {
                if self.all.contains_key(&name) {
                    continue;
                }
                let store = store.filter(|_| input.replayed.is_none());
                let stored = store
                    .map(|store| store.read(&name, input.place.partition().is_none()))
                    .transpose()?
                    .flatten();
                self.stored.extend(stored.is_some().then(|| name.clone()));
                self.all.insert(name, SharedState::new(stored.unwrap_or_default().into()));
            }
        }
        Ok(())
    }

    /// For each of a plan's steps, its state for this input.
    pub(crate) fn of(&self, plan: &Plan, input: &SourceInput) -> Vec<Option<SharedState>> {
        if !plan.keeps_state() {
            return vec![None; plan.steps().count()];
        }
        names(plan, input)
            .map(|name| Some(self.all.get(&name?).cloned().unwrap_or_default()))
            .collect()
    }

    pub(crate) fn write(&self, store: Option<&dyn StateStore>) -> Result<(), LoadError> {
        for (name, state) in &self.all {
            let changes = state.lock().take_changes();
            if let Some((store, changes)) =
                store.zip(changes).filter(|_| self.stored.contains(name))
            {
                store.write(name, changes)?;
            }
        }
        Ok(())
    }
}
