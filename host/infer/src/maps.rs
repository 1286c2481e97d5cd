//! Tells an object whose keys are data from one whose keys are the names of fields.

use penstock_sdk::convert;

/// An object with more different keys is a map, whatever they are.
const MAX_KEYS: usize = 500;
/// From so many on, it is one if each object has few of them.
const MANY_KEYS: usize = 64;

/// Whether some objects are maps. `keys` are all that any has, and `members` is how many they have together.
pub fn is_map<'a>(
    mut keys: impl ExactSizeIterator<Item = &'a str>,
    objects: u64,
    members: u64,
) -> bool {
    let count = keys.len();
    let is_sparse = count >= MANY_KEYS && members * 4 < objects * count as u64;
    count > MAX_KEYS || is_sparse || (count > 0 && keys.all(is_data))
}

/// Whether a key is an id, a date or an address.
fn is_data(key: &str) -> bool {
    let starts_with_number = key.bytes().take_while(u8::is_ascii_digit).count() >= 3;
    starts_with_number
        || key.find('@').is_some_and(|at| at > 0)
        || convert::uuid(key.as_bytes()).is_ok()
}
