//! The data that a client sends for `COPY … FROM STDIN`.

use std::io;

/// Bytes that arrive in pieces.
pub trait Fed: Send {
    /// Gives the next bytes, which may be none if they are slow to come, or `None` at the end.
    fn next_bytes(&mut self) -> io::Result<Option<Vec<u8>>>;
}

impl<F: Fed + ?Sized> Fed for &mut F {
    fn next_bytes(&mut self) -> io::Result<Option<Vec<u8>>> {
        (**self).next_bytes()
    }
}
