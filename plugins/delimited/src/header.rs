//! The names in a header, and the columns that they mean.

use std::collections::{HashMap, HashSet};

use penstock_sdk::Wanted;

pub const MAX_FIELDS: usize = 10_000;

/// In lower case, with one underscore for each run of other characters than letters and digits.
pub fn plain_name(name: &str) -> String {
    let words = name.split(|character: char| !character.is_alphanumeric());
    words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_").to_lowercase()
}

/// Names each field that has no name, and numbers each that repeats one to the letter. Gives the first
/// name that is repeated in any case.
pub fn complete_names(names: &mut [String]) -> Option<String> {
    let (mut taken, mut in_any_case, mut repeated) = (HashSet::new(), HashSet::new(), None);
    let mut numbers: HashMap<String, usize> = HashMap::new();
    for (index, name) in names.iter_mut().enumerate() {
        if name.is_empty() {
            *name = format!("ucol{index}");
        }
        let stem = name.clone();
        if !in_any_case.insert(stem.to_lowercase()) {
            repeated.get_or_insert_with(|| stem.clone());
        }
        while !taken.insert(name.clone()) {
            let number = numbers.entry(stem.clone()).or_insert(1);
            *number += 1;
            *name = format!("{stem}_{number}");
        }
    }
    repeated
}

/// For each name, its column: one of that very name, of that name in any case, or of the same plain name.
pub(crate) fn match_columns(names: &[String], columns: &[Wanted]) -> Vec<Option<usize>> {
    let mut found = vec![None; names.len()];
    for spell in [str::to_owned, str::to_lowercase, plain_name] {
        let taken: HashSet<usize> = found.iter().flatten().copied().collect();
        let is_free = |&(index, wanted): &(usize, &Wanted)| {
            wanted.role().is_none() && !taken.contains(&index)
        };
        let free = columns.iter().enumerate().rev().filter(is_free);
        let mut free: HashMap<String, usize> =
            free.map(|(index, wanted)| (spell(wanted.field_name()), index)).collect();
        free.remove("");
        for (name, slot) in names.iter().zip(&mut found).filter(|(_, slot)| slot.is_none()) {
            *slot = free.remove(&spell(name));
        }
    }
    found
}
