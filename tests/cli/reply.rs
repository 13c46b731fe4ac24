//! An HTTP reply, read from a bare socket.

use std::io::{self, Read};
use std::net::TcpStream;

pub(crate) struct Reply {
    pub status: u16,
    head: String,
    pub body: Vec<u8>,
}

impl Reply {
    /// Reads until the connection closes.
    pub(crate) fn read(socket: TcpStream) -> Self {
        Self::try_read(socket).unwrap()
    }

    /// As [`Self::read`], from a server that may die.
    pub(crate) fn try_read(mut socket: TcpStream) -> io::Result<Self> {
        let mut reply = Vec::new();
        socket.read_to_end(&mut reply)?;
        let end = reply.windows(4).position(|bytes| bytes == b"\r\n\r\n");
        let end = end.ok_or(io::ErrorKind::UnexpectedEof)?;
        let head = String::from_utf8(reply[..end].into()).unwrap();
        Ok(Self {
            status: head[9..12].parse().unwrap(),
            head,
            body: reply.split_off(end + 4),
        })
    }

    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(": "));
        let (_, value) = headers.find(|(found, _)| found.eq_ignore_ascii_case(name))?;
        Some(value)
    }
}
