//! `plugin diff`: what two versions make of the same input.

use std::io::Write;

use similar::{ChangeTag, TextDiff};

use crate::trial::whole_output;
use crate::{Case, Result, Subject, failed};

/// Writes the lines of output that differ, for `given` or else the new version's saved cases. Gives their number.
pub fn diff(old: &Subject, new: &Subject, given: Case, out: &mut dyn Write) -> Result<usize> {
    let (mut text, mut differing, mut messages) = (String::new(), 0, 0);
    for case in given.or_saved(new)? {
        // A topic is read once, so that both get the same.
        let input = case.input()?;
        messages += input.messages.len();
        let [before, after] = [old, new].map(|subject| {
            let output = case
                .sample(subject, input.clone())
                .and_then(|sample| whole_output(&sample, &subject.runtime));
            output.map_err(|error| failed(format!("{}: {error}", subject.title)))
        });
        let (before, after) = (before?, after?);
        for change in TextDiff::from_lines(&before, &after)
            .iter_all_changes()
            .filter(|change| change.tag() != ChangeTag::Equal)
        {
            text += &format!("{} {change}", change.tag());
            differing += 1;
        }
    }
    let verdict = if differing == 0 {
        "the same output".to_owned()
    } else {
        format!("{differing} lines of output differ")
    };
    writeln!(out, "{text}{verdict}, from {messages} of input").map(|()| differing).map_err(failed)
}
