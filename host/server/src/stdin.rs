//! The data of a `COPY FROM STDIN`, as the client sends it.

use std::io;
use std::time::Instant;

use bytes::Bytes;
use penstock_core::Fed;
use pgwire::messages::PgWireFrontendMessage as Frontend;
use pgwire::messages::copy::CopyInResponse;

use crate::answer::Line;
use crate::wire::invalid;

/// psql sends the line that ends a script's data along with it. It is no data if it is the last.
const MARKERS: [&[u8]; 2] = [b"\\.\n", b"\\.\r\n"];

const MAX_AHEAD_BYTES: usize = 1 << 20;

/// The client is asked for the data only when the load first reads, so a wrong statement gets none.
pub(crate) struct Incoming<'a> {
    line: &'a Line,
    last_heard: Option<Instant>,
    piece: Bytes,
    has_ended: bool,
    /// The last line so far, while it could be a marker.
    held: Vec<u8>,
    is_at_line_start: bool,
    /// What has been looked at before the load has read it.
    ahead: Vec<u8>,
}

impl<'a> Incoming<'a> {
    pub(crate) fn new(line: &'a Line) -> Self {
        Self {
            line,
            last_heard: None,
            piece: Bytes::new(),
            has_ended: false,
            held: Vec::new(),
            is_at_line_start: true,
            ahead: Vec::new(),
        }
    }

    /// The first line of the data, or the start of a very long one. The load still gets it.
    pub(crate) fn first_line(&mut self) -> io::Result<&[u8]> {
        while !self.ahead.contains(&b'\n')
            && self.ahead.len() < MAX_AHEAD_BYTES
            && !self.line.handle.cancel.is_set()
        {
            let Some(more) = self.next_piece()? else { break };
            self.ahead.extend(more);
        }
        Ok(self.ahead.split(|&byte| byte == b'\n').next().unwrap_or_default())
    }

    fn receive(&mut self) -> io::Result<()> {
        let mut wire = self.line.wire();
        if self.last_heard.is_none() {
            wire.send(CopyInResponse::new(0, 0, Vec::new()))?;
            self.line.write(&mut wire)?;
        }
        let waited = self.last_heard.get_or_insert_with(Instant::now).elapsed();
        match wire.of_client().inspect_err(|_| self.line.handle.close())? {
            Some(Frontend::CopyData(data)) => {
                (self.piece, self.last_heard) = (data.data, Some(Instant::now()))
            }
            Some(Frontend::CopyDone(_)) => self.has_ended = true,
            Some(Frontend::CopyFail(fail)) => return Err(io::Error::other(fail.message)),
            Some(Frontend::Flush(_) | Frontend::Sync(_)) => {}
            Some(_) => {
                return Err(invalid("the client sent another message before the end of its data"));
            }
            None if waited > self.line.idle_limit => {
                return Err(io::Error::other(format!(
                    "none came for {:?}, the limit for an idle transaction",
                    self.line.idle_limit
                )));
            }
            None => {}
        }
        Ok(())
    }
}

impl Fed for Incoming<'_> {
    fn next_bytes(&mut self) -> io::Result<Option<Vec<u8>>> {
        if self.ahead.is_empty() {
            self.next_piece()
        } else {
            Ok(Some(std::mem::take(&mut self.ahead)))
        }
    }
}

impl Incoming<'_> {
    fn next_piece(&mut self) -> io::Result<Option<Vec<u8>>> {
        if self.has_ended {
            return Ok(None);
        }
        let before = std::mem::take(&mut self.held);
        self.receive()?;
        let mut data = [&before, &self.piece[..]].concat();
        self.piece.clear();
        if !self.line.is_own {
            let last_line = data[..data.len().saturating_sub(1)]
                .iter()
                .rposition(|&byte| byte == b'\n')
                .map(|end| end + 1);
            let last_line = last_line.or(self.is_at_line_start.then_some(0));
            let may_be_marker =
                |&start: &usize| MARKERS.iter().any(|marker| marker.starts_with(&data[start..]));
            self.held = last_line
                .filter(may_be_marker)
                .map(|start| data.split_off(start))
                .unwrap_or_default();
            self.is_at_line_start =
                data.last().map_or(self.is_at_line_start, |&last| last == b'\n');
            if self.has_ended && self.held == b"\\" {
                data.append(&mut self.held);
            }
        }
        Ok(Some(data))
    }
}
