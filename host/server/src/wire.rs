//! Messages on a stream whose reads and writes give up after a moment, so that a thread which waits
//! can also see a cancel.

use std::io::{self, ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use bytes::{Buf, BytesMut};
use pgwire::messages::{
    DecodeContext, Message, PgWireBackendMessage, PgWireFrontendMessage, ProtocolVersion,
};

/// The timeout of each read and write.
pub(crate) const TICK: Duration = Duration::from_millis(50);

pub(crate) const MAX_MESSAGE_BYTES: usize = 256 << 20;
const MAX_LOGIN_BYTES: usize = 16 << 10;

/// Output is written once there is this much, and input is read in such pieces.
const PIECE_BYTES: usize = 64 << 10;

pub(crate) trait Stream: Read + Write + Send {}

impl<S: Read + Write + Send> Stream for S {}

pub(crate) struct Wire {
    stream: Box<dyn Stream>,
    input: BytesMut,
    piece: Vec<u8>,
    output: BytesMut,
    context: DecodeContext,
    limit: usize,
}

impl Wire {
    /// `start` has been read from the stream already.
    pub(crate) fn new(stream: Box<dyn Stream>, start: &[u8]) -> Self {
        let mut context = DecodeContext::new(ProtocolVersion::PROTOCOL3_0);
        context.awaiting_frontend_ssl = false;
        let (piece, output) = (vec![0; PIECE_BYTES], BytesMut::new());
        Self { stream, input: start.into(), piece, output, context, limit: MAX_LOGIN_BYTES }
    }

    /// Messages have a type from now on.
    pub(crate) fn end_startup(&mut self) {
        self.context.awaiting_frontend_startup = false;
    }

    pub(crate) fn end_login(&mut self) {
        self.limit = MAX_MESSAGE_BYTES;
    }

    /// Says whether anything came.
    fn read(&mut self) -> io::Result<bool> {
        match self.stream.read(&mut self.piece) {
            Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
            Ok(length) => {
                self.input.extend_from_slice(&self.piece[..length]);
                Ok(true)
            }
            Err(error) if is_timeout(&error) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Gives nothing if no whole message comes for a moment.
    pub(crate) fn of_client(&mut self) -> io::Result<Option<PgWireFrontendMessage>> {
        loop {
            self.check_next()?;
            match PgWireFrontendMessage::decode(&mut self.input, &self.context).map_err(invalid)? {
                None if self.read()? && self.limit == MAX_MESSAGE_BYTES => {}
                None => {
                    return PgWireFrontendMessage::decode(&mut self.input, &self.context)
                        .map_err(invalid);
                }
                message => return Ok(message),
            }
        }
    }

    pub(crate) fn of_server(&mut self) -> io::Result<Option<PgWireBackendMessage>> {
        loop {
            match PgWireBackendMessage::decode(&mut self.input, &self.context).map_err(invalid)? {
                None if self.read()? => {}
                message => return Ok(message),
            }
        }
    }

    pub(crate) fn has_input(&self) -> bool {
        !self.input.is_empty()
    }

    /// pgwire would wait for a message of a gigabyte, and would mend text that is not UTF-8.
    fn check_next(&self) -> io::Result<()> {
        let Some((&[kind, length @ ..], body)) = self.input.split_first_chunk::<5>() else {
            return Ok(());
        };
        let length = u32::from_be_bytes(length) as usize;
        if self.context.awaiting_frontend_startup {
            return Ok(());
        } else if length > self.limit {
            return Err(invalid(format!(
                "a message of {length} bytes is past the limit of {}",
                self.limit
            )));
        }
        let texts = match kind {
            b'Q' => 1,
            b'P' => 2,
            _ => 0,
        };
        let body = body.get(..length.saturating_sub(4)).unwrap_or_default();
        match body.split(|&byte| byte == 0).take(texts).all(|text| str::from_utf8(text).is_ok()) {
            true => Ok(()),
            false => Err(invalid("a statement is not UTF-8, the only encoding here")),
        }
    }

    /// It waits for [`Self::flush`].
    pub(crate) fn send(&mut self, message: impl Message) -> io::Result<()> {
        let before = self.output.len();
        message
            .encode(&mut self.output)
            .inspect_err(|_| self.output.truncate(before))
            .map_err(invalid)
    }

    pub(crate) fn is_full(&self) -> bool {
        self.output.len() >= PIECE_BYTES
    }

    /// `gives_up` is asked, with how long the other end has taken nothing, whenever it is slow.
    pub(crate) fn flush(&mut self, gives_up: impl Fn(Duration) -> bool) -> io::Result<()> {
        let mut last_taken = Instant::now();
        while !self.output.is_empty() {
            match self.stream.write(&self.output) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(length) => {
                    self.output.advance(length);
                    last_taken = Instant::now();
                }
                Err(error) if !is_timeout(&error) => return Err(error),
                Err(_) if gives_up(last_taken.elapsed()) => {
                    return Err(io::Error::new(ErrorKind::TimedOut, "the other end does not read"));
                }
                Err(_) => {}
            }
        }
        Ok(())
    }
}

pub(crate) fn is_timeout(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted)
}

pub(crate) fn invalid(cause: impl ToString) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause.to_string())
}
