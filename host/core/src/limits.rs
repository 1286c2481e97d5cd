//! Limits that a test can lower, so that it reaches them quickly.

/// The limit `usual`, or the lower number that `PENSTOCK_LIMITS` gives for `name`, as in
/// `PENSTOCK_LIMITS=record_bytes=1048576`. Commas separate its entries. A release build ignores it.
pub fn lowered_limit(name: &str, usual: usize) -> usize {
    if !cfg!(debug_assertions) {
        return usual;
    }
    let limits = std::env::var("PENSTOCK_LIMITS").unwrap_or_default();
    let given = limits.split(',').find_map(|entry| entry.strip_prefix(name)?.strip_prefix('='));
    given.and_then(|number| number.parse().ok()).map_or(usual, |lower| usual.min(lower))
}
