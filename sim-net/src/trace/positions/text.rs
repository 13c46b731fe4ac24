//! A file of any length as pieces of decoded text, each of whole lines.

use std::io::{self, Read};

use planaria_report::input;

use crate::trace::lines::{self, MAX_LINE_BYTES};

/// The size of a piece. The first settles how the file's times and numbers are written.
pub(super) const PIECE_BYTES: usize = 1 << 20;

pub(super) struct Piece {
    pub first_line: usize,
    pub text: String,
}

pub(super) struct Pieces<'a> {
    source: &'a mut dyn Read,
    size: usize,
    /// What has been read and is in no piece yet.
    rest: Vec<u8>,
    /// The byte-order mark, which is empty unless the file is in UTF-16. The first piece tells.
    mark: Option<&'static [u8]>,
    next_line: usize,
}

impl<'a> Pieces<'a> {
    /// `size` is an even number of bytes.
    pub(super) fn new(source: &'a mut dyn Read, size: usize) -> Self {
        Self {
            source,
            size,
            rest: Vec::new(),
            mark: None,
            next_line: 1,
        }
    }

    pub(super) fn next(&mut self) -> io::Result<Option<Piece>> {
        let missing = self.size - self.rest.len();
        self.source
            .take(missing as u64)
            .read_to_end(&mut self.rest)?;
        if self.rest.is_empty() {
            return Ok(None);
        }
        if self.mark.is_none() && self.rest.starts_with(&[0x1f, 0x8b]) {
            let problem = "it is compressed: unpack it, or pass --trace <(gunzip -c FILE)";
            return Err(io::Error::other(problem));
        }
        let mark = *(self.mark).get_or_insert_with(|| input::utf16_mark(&self.rest));
        let end = match self.rest.len() < self.size {
            true => self.rest.len(),
            false => end_of_piece(&self.rest, mark),
        };
        let text = input::decode(&[mark, &self.rest[..end]].concat());
        self.rest.drain(..end);
        let first_line = self.next_line;
        self.next_line += lines::all(&text).count();
        Ok(Some(Piece { first_line, text }))
    }
}

/// Where to cut `bytes`: after the last line that leaves no quoted field open, or else after the
/// last line. XML may be one line, which is cut after any ASCII character.
fn end_of_piece(bytes: &[u8], mark: &[u8]) -> usize {
    let width = mark.len().max(1);
    let ascii = |unit: &[u8]| match (unit, mark) {
        (&[byte], _) | (&[byte, 0], [0xff, _]) | (&[0, byte], [0xfe, _]) => byte,
        _ => 0xff,
    };
    let text = Vec::from_iter(bytes.chunks(width).map(ascii));
    let mut quotes = text.iter().filter(|&&byte| byte == b'"').count();
    let mut last_break = None;
    for (at, &byte) in text.iter().enumerate().rev() {
        quotes -= usize::from(byte == b'"');
        // A carriage return at the very end may be followed by a line feed.
        if byte == b'\n' || byte == b'\r' && text.get(at + 1).is_some_and(|&it| it != b'\n') {
            let last = *last_break.get_or_insert(at);
            if last - at > MAX_LINE_BYTES {
                break;
            } else if quotes % 2 == 0 {
                return width * (at + 1);
            }
        }
    }
    let last = last_break.or_else(|| text.iter().rposition(u8::is_ascii));
    last.map_or(bytes.len(), |at| width * (at + 1))
}
