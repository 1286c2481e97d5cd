//! Reads on a thread of its own, so that waiting for a pipe or a terminal never holds up a cancel.

use std::io::{self, BufRead, ErrorKind, Read};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use penstock_core::{Cancel, Fed};
use penstock_dataflow::Piece;
use penstock_decode::{Compression, Encoding};

const WAIT: Duration = Duration::from_millis(50);

/// A reader whose `fill_buf` fails with [`ErrorKind::WouldBlock`] when nothing comes for a moment.
pub struct Feed {
    pieces: Receiver<io::Result<Vec<u8>>>,
    current: Vec<u8>,
    used: usize,
}

impl Feed {
    /// Starts a thread that reads ahead. `open` runs on that thread too, since opening a named pipe
    /// waits for its writer.
    pub fn new<R: Read>(open: impl FnOnce() -> io::Result<R> + Send + 'static) -> io::Result<Self> {
        let (sender, pieces) = crossbeam_channel::bounded(2);
        std::thread::Builder::new().name("feed".into()).spawn(move || {
            if let Err(error) = open().and_then(|reader| forward(reader, &sender)) {
                // The receiver is gone only if nobody wants to know.
                _ = sender.send(Err(error));
            }
        })?;
        Ok(Self { pieces, current: Vec::new(), used: 0 })
    }

    /// What has been read and not yet used.
    fn buffered(&self) -> &[u8] {
        &self.current[self.used..]
    }
}

fn forward(mut reader: impl Read, sender: &Sender<io::Result<Vec<u8>>>) -> io::Result<()> {
    let mut buffer = vec![0; Piece::BYTES];
    loop {
        let piece = match reader.read(&mut buffer) {
            Ok(0) => return Ok(()),
            Ok(Piece::BYTES) => std::mem::replace(&mut buffer, vec![0; Piece::BYTES]),
            Ok(length) => buffer[..length].to_vec(),
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            Err(error) => return Err(error),
        };
        if sender.send(Ok(piece)).is_err() {
            return Ok(());
        }
    }
}

impl Read for Feed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

impl BufRead for Feed {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.buffered().is_empty() {
            match self.pieces.recv_timeout(WAIT) {
                Ok(piece) => (self.current, self.used) = (piece?, 0),
                Err(RecvTimeoutError::Timeout) => return Err(ErrorKind::WouldBlock.into()),
                Err(RecvTimeoutError::Disconnected) => {}
            }
        }
        Ok(self.buffered())
    }

    fn consume(&mut self, length: usize) {
        self.used += length;
    }
}

impl Fed for Feed {
    fn next_bytes(&mut self) -> io::Result<Option<Vec<u8>>> {
        match self.fill_buf() {
            Ok([]) => return Ok(None),
            Ok(_) => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(Some(Vec::new())),
            Err(error) => return Err(error),
        }
        let mut bytes = std::mem::take(&mut self.current);
        bytes.drain(..std::mem::take(&mut self.used));
        Ok(Some(bytes))
    }
}

/// A blocking reader of a [`Fed`], which fails on a cancel.
pub struct Waiting<F> {
    fed: F,
    piece: io::Cursor<Vec<u8>>,
    cancel: Cancel,
}

impl<F: Fed> Waiting<F> {
    /// Makes a reader that waits for `fed` until `cancel` is set.
    pub fn new(fed: F, cancel: &Cancel) -> Self {
        Self { fed, piece: io::Cursor::default(), cancel: cancel.clone() }
    }
}

impl<F: Fed> Read for Waiting<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.piece.fill_buf()?.is_empty() {
            if self.cancel.is_set() {
                return Err(io::Error::other("cancelled"));
            }
            let Some(piece) = self.fed.next_bytes()? else { break };
            self.piece = io::Cursor::new(piece);
        }
        self.piece.read(buffer)
    }
}

/// The data of a `COPY FROM STDIN`: everything up to a line that holds only `\.`, or to the end.
/// What follows that line stays in the reader. An archive, Avro or UTF-16 could hold such a line by
/// chance, and so runs to the end.
pub struct Inline<'a> {
    reader: &'a mut (dyn BufRead + Send),
    /// The start of the current line, while it could still be the marker.
    maybe_marker: Option<Vec<u8>>,
    lines: usize,
    is_binary: Option<bool>,
    has_ended: bool,
    /// Set if nothing may follow the marker: how many lines of the reader came before this data.
    last_after: Option<usize>,
}

impl<'a> Inline<'a> {
    /// Takes the data that starts at the reader's position.
    pub fn new(reader: &'a mut (dyn BufRead + Send)) -> Self {
        Self {
            reader,
            maybe_marker: Some(Vec::new()),
            lines: 0,
            is_binary: None,
            has_ended: false,
            last_after: None,
        }
    }

    /// Makes it an error if more than blanks follow the marker, for a reader that nothing will read
    /// again. `lines_before` have been read from it already.
    pub fn last(self, lines_before: usize) -> Self {
        Self { last_after: Some(lines_before), ..self }
    }

    /// How many lines have been read, the marker included.
    pub fn lines(&self) -> usize {
        self.lines
    }
}

impl Fed for Inline<'_> {
    fn next_bytes(&mut self) -> io::Result<Option<Vec<u8>>> {
        if self.has_ended {
            let Some(before) = self.last_after else { return Ok(None) };
            let is_at_end = skip_blanks_after_marker(self.reader, before + self.lines)?;
            return Ok((!is_at_end).then(Vec::new));
        }
        let available = match self.reader.fill_buf() {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(Some(Vec::new())),
            other => other?,
        };
        if available.is_empty() {
            self.has_ended = true;
            return Ok(self.maybe_marker.take().filter(|last| last != b"\\."));
        }
        let (mut data, mut used) = (Vec::with_capacity(available.len()), 0);
        if *self.is_binary.get_or_insert_with(|| is_binary(available)) {
            (data, used) = (available.to_vec(), available.len());
        }
        while used < available.len() && !self.has_ended {
            let rest = &available[used..];
            let line = &rest[..memchr::memchr(b'\n', rest).map_or(rest.len(), |end| end + 1)];
            used += line.len();
            match self.maybe_marker.take() {
                Some(mut start) if start.len() + line.len() <= 4 => {
                    start.extend_from_slice(line);
                    match &start[..] {
                        b"\\.\n" | b"\\.\r\n" => self.has_ended = true,
                        b"\\" | b"\\." | b"\\.\r" => self.maybe_marker = Some(start),
                        _ => data.append(&mut start),
                    }
                }
                start => {
                    data.extend(start.into_iter().flatten());
                    data.extend_from_slice(line);
                }
            }
            if line.ends_with(b"\n") {
                self.lines += 1;
                self.maybe_marker = Some(Vec::new());
            }
        }
        self.reader.consume(used);
        Ok(Some(data))
    }
}

/// Reads some of what follows the marker on `line`, and says whether that was the end. It fails on
/// anything but blanks.
pub fn skip_blanks_after_marker(reader: &mut dyn BufRead, line: usize) -> io::Result<bool> {
    let rest = match reader.fill_buf() {
        Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
        other => other?,
    };
    if !rest.trim_ascii().is_empty() {
        return Err(io::Error::other(format!(
            "line {line} holds only \\. and so ends the data, but more follows; \
             COPY … FROM '/dev/stdin' takes such a line as data"
        )));
    }
    let length = rest.len();
    reader.consume(length);
    Ok(length == 0)
}

fn is_binary(start: &[u8]) -> bool {
    Compression::of(start) != Compression::None
        || Encoding::UTF8.unless_marked(start) != Encoding::UTF8
        || start.starts_with(b"Obj\x01")
}

#[cfg(test)]
mod tests {
    use std::io::BufReader;

    use super::*;

    #[test]
    fn inline_data_ends_at_its_marker_wherever_the_input_is_cut() {
        let cases: [(&str, &str, &str); 6] = [
            ("a\n\\.\nrest", "a\n", "rest"),
            ("a\r\n\\.\r\nrest", "a\r\n", "rest"),
            ("\\.\n\\.\n", "", "\\.\n"),
            ("a\\.\n\\.b\n\\\n\\.", "a\\.\n\\.b\n\\\n", ""),
            ("a\n\\", "a\n\\", ""),
            ("no marker", "no marker", ""),
        ];
        for (input, expected, rest) in cases {
            for size in 1..=input.len() {
                let mut reader = BufReader::with_capacity(size, input.as_bytes());
                let mut inline = Inline::new(&mut reader);
                let data: Vec<u8> =
                    std::iter::from_fn(|| inline.next_bytes().unwrap()).flatten().collect();
                assert_eq!(String::from_utf8(data).unwrap(), expected, "{input:?} by {size}");
                assert_eq!(io::read_to_string(reader).unwrap(), rest, "{input:?} by {size}");
            }
        }
    }
}
