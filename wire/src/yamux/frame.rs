//! The frames of yamux: a header of 12 bytes, and a body if the frame carries data.

use std::io;

pub(super) const HEADER_BYTES: usize = 12;

/// The frame opens a stream, or is a ping.
pub(super) const SYN: u16 = 1;
/// The frame accepts a stream, or answers a ping.
pub(super) const ACK: u16 = 2;
/// The sender has no more data for the stream.
pub(super) const FIN: u16 = 4;
/// The sender has given up the stream.
pub(super) const RST: u16 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Data = 0,
    WindowUpdate = 1,
    Ping = 2,
    GoAway = 3,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub(super) kind: Kind,
    pub(super) flags: u16,
    pub(super) stream: u32,
    /// By the kind: the body's length, the credit granted, the ping's number, or an error code.
    pub(super) value: u32,
}

impl Header {
    /// The header of a frame that concerns the whole connection.
    pub(super) fn of_connection(kind: Kind, flags: u16, value: u32) -> Self {
        Self {
            kind,
            flags,
            stream: 0,
            value,
        }
    }

    pub(super) fn has(self, flag: u16) -> bool {
        self.flags & flag != 0
    }

    pub(super) fn write(self, output: &mut Vec<u8>) {
        output.extend([0, self.kind as u8]);
        output.extend(self.flags.to_be_bytes());
        output.extend(self.stream.to_be_bytes());
        output.extend(self.value.to_be_bytes());
    }

    fn parse(bytes: [u8; HEADER_BYTES]) -> io::Result<Self> {
        let word = |at: usize| u32::from_be_bytes(std::array::from_fn(|i| bytes[at + i]));
        // The first byte is the version.
        let kind = match bytes[..2] {
            [0, 0] => Kind::Data,
            [0, 1] => Kind::WindowUpdate,
            [0, 2] => Kind::Ping,
            [0, 3] => Kind::GoAway,
            _ => return Err(violation("a frame of an unknown kind")),
        };
        Ok(Self {
            kind,
            flags: u16::from_be_bytes([bytes[2], bytes[3]]),
            stream: word(4),
            value: word(8),
        })
    }
}

/// A header, or as much of its body as has arrived.
pub(super) enum Piece<'a> {
    Header(Header),
    Body {
        header: Header,
        bytes: &'a [u8],
        /// How much of the body is yet to come.
        missing: usize,
    },
}

/// Cuts what a socket gives into pieces. It never holds more than a header.
#[derive(Default)]
pub(super) struct Parser {
    header: [u8; HEADER_BYTES],
    filled: usize,
    body: Option<(Header, usize)>,
}

impl Parser {
    /// Takes the next piece from the front of `input`. None once that is used up.
    pub(super) fn next<'a>(&mut self, input: &mut &'a [u8]) -> io::Result<Option<Piece<'a>>> {
        if input.is_empty() {
            return Ok(None);
        }
        if let Some((header, missing)) = self.body {
            let bytes = take(input, missing);
            let missing = missing - bytes.len();
            self.body = (missing > 0).then_some((header, missing));
            return Ok(Some(Piece::Body {
                header,
                bytes,
                missing,
            }));
        }
        let bytes = take(input, HEADER_BYTES - self.filled);
        self.header[self.filled..][..bytes.len()].copy_from_slice(bytes);
        self.filled = (self.filled + bytes.len()) % HEADER_BYTES;
        if self.filled > 0 {
            return Ok(None);
        }
        let header = Header::parse(self.header)?;
        if header.kind == Kind::Data && header.value > 0 {
            self.body = Some((header, header.value as usize));
        }
        Ok(Some(Piece::Header(header)))
    }
}

fn take<'a>(input: &mut &'a [u8], most: usize) -> &'a [u8] {
    let (taken, rest) = input.split_at(most.min(input.len()));
    *input = rest;
    taken
}

pub(super) fn violation(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("the peer sent {what}"))
}
