//! Where a parser's files may be cut.

/// Finds the ends of records without parsing them, so that several threads can share a file, and a file that grows can be
/// loaded as it does. A fresh parser must make the same rows of the preamble and any run of whole records as it would have
/// made of those records in their place.
pub trait Splitter: Send {
    /// The length of what each parser must read first, such as a header. `None` means that this file cannot be cut.
    fn preamble(&self, _start: &[u8]) -> Option<usize> {
        Some(0)
    }

    /// Where the last whole record ends, in data that starts with a record.
    fn record_end(&self, data: &[u8]) -> Option<usize>;

    /// Like [`Self::record_end`], for data after which nothing has been written yet.
    fn last_record_end(&self, data: &[u8]) -> Option<usize> {
        self.record_end(data)
    }
}
