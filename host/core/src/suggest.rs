//! Suggestions for misspelt names.

/// Suggests the candidate that is closest to a misspelt name, if any is close.
pub fn did_you_mean<'a>(name: &str, candidates: impl Iterator<Item = &'a str>) -> Option<String> {
    let name = name.to_lowercase();
    let distance = |candidate: &str| strsim::osa_distance(&name, &candidate.to_lowercase());
    let closest = candidates.min_by_key(|candidate| distance(candidate))?;
    (distance(closest) <= closest.len().div_ceil(4)).then(|| format!("did you mean {closest}?"))
}
