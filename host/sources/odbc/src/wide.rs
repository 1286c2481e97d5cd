//! ODBC's wide calls, whose text is UTF-16.
//!
//! A driver has those, or the narrow ones, or both. unixODBC stands in for the kind that it lacks,
//! and then garbles every character outside ASCII. So each driver is called in its own way.

use odbc_api::handles::{AnyHandle, Connection};
use odbc_api::sys::{self, SqlReturn};

// odbc-sys lacks this function.
unsafe extern "system" {
    fn SQLNativeSqlW(
        handle: sys::Pointer,
        text: sys::Pointer,
        length: i32,
        native: sys::Pointer,
        room: i32,
        native_length: sys::Pointer,
    ) -> SqlReturn;
}

/// Whether text comes back whole from the driver, by a wide call that runs no statement.
pub(crate) fn is_offered(connection: &Connection<'_>) -> bool {
    let mut text = encode("SELECT '東'");
    let mut native = [0_u16; 256];
    let mut length = 0_i32;
    // SAFETY: the text ends with NUL. The room that is given holds, in bytes and in characters.
    _ = unsafe {
        SQLNativeSqlW(
            connection.as_sys().0,
            text.as_mut_ptr().cast(),
            sys::NTS as i32,
            native.as_mut_ptr().cast(),
            128,
            (&raw mut length).cast(),
        )
    };
    until_nul(&native).contains('東')
}

/// The state and the message of a handle's diagnostic. They are numbered from 1.
pub(crate) fn diagnostic(handle: &impl AnyHandle, number: i16) -> Option<(String, String)> {
    let mut state = [0_u16; 6];
    let mut message = [0_u16; 4096];
    // SAFETY: a state has five characters and NUL, and the message's room is given.
    let result = unsafe {
        sys::SQLGetDiagRecW(
            handle.handle_type(),
            handle.as_handle(),
            number,
            state.as_mut_ptr(),
            &mut 0,
            message.as_mut_ptr(),
            2048,
            &mut 0,
        )
    };
    matches!(result, SqlReturn::SUCCESS | SqlReturn::SUCCESS_WITH_INFO)
        .then(|| (until_nul(&state), until_nul(&message)))
}

/// The text with NUL after it.
pub(crate) fn encode(text: &str) -> Vec<u16> {
    text.encode_utf16().chain([0]).collect()
}

pub(crate) fn until_nul(units: &[u16]) -> String {
    String::from_utf16_lossy(units.split(|&unit| unit == 0).next().unwrap_or_default())
}

/// Adds a fetched value to `text`. Half a surrogate pair becomes the three bytes that it would have
/// as a character. Those are not UTF-8, so its row is a reject.
pub(crate) fn decode(value: &[u8], text: &mut Vec<u8>) {
    let units = value.as_chunks().0.iter().map(|&unit| u16::from_ne_bytes(unit));
    for character in char::decode_utf16(units) {
        match character.map_err(|error| error.unpaired_surrogate()) {
            Ok(whole) => text.extend_from_slice(whole.encode_utf8(&mut [0; 4]).as_bytes()),
            Err(half) => {
                text.extend([0xED, 0x80 | (half >> 6 & 63) as u8, 0x80 | (half & 63) as u8])
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn half_a_pair_is_kept_and_is_no_text() {
        let units = [0xF6_u16, 0xD83D, 0xDE00, 0xD83D].map(u16::to_ne_bytes);
        let mut text = Vec::new();
        decode(units.as_flattened(), &mut text);
        assert_eq!(text, ["ö😀".as_bytes(), b"\xED\xA0\xBD"].concat());
    }
}
