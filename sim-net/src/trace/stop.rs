//! Giving up on a large file when the caller no longer wants it.

use std::io::{self, Read};

use tokio_util::sync::CancellationToken;

/// The default never stops anything.
#[derive(Clone, Default)]
pub(super) struct Stop(pub(super) Option<CancellationToken>);

impl Stop {
    /// Fails once the reading has been cancelled. Each loop over a file's rows calls this.
    pub(super) fn check(&self) -> io::Result<()> {
        match &self.0 {
            // Readers would try again after an error of the kind `Interrupted`.
            Some(token) if token.is_cancelled() => Err(io::Error::other("interrupted")),
            _ => Ok(()),
        }
    }
}

/// A source that fails once the reading has been cancelled.
pub(super) struct Stoppable<R>(pub(super) R, pub(super) Stop);

impl<R: Read> Read for Stoppable<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.check()?;
        self.0.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::{Reading, TraceOptions};

    /// Cancels when it is read, and has no bytes.
    struct Canceller(CancellationToken);

    impl Read for Canceller {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            self.0.cancel();
            Ok(0)
        }
    }

    #[test]
    fn a_cancelled_reading_fails_and_reads_no_further() {
        let positions = ("node,time,x,y\n", "a,1,0,0\n", "box:0,0,9,9".parse().ok());
        for (header, row, area) in [("0,add,a\n", "1,remove,a\n", None), positions] {
            let (stop, rows) = (CancellationToken::new(), row.repeat(1 << 19));
            let (canceller, mut unread) = (Canceller(stop.clone()), rows.as_bytes());
            let options = TraceOptions {
                stop: Some(stop),
                area,
                ..TraceOptions::default()
            };
            let stream = header.as_bytes().chain(canceller).chain(&mut unread);
            let error = Reading::of_stream(stream, &options).unwrap_err();
            assert!(error.to_string().contains("interrupted"), "{error}");
            assert!(unread.len() > rows.len() / 2);
        }
        let options = TraceOptions {
            stop: Some(CancellationToken::new()),
            ..TraceOptions::default()
        };
        // Bytes that are in memory pass no reader, so here the loops over rows must notice.
        let stream = b"0,add,a\n1,remove,a\n2,add,b\n".as_slice();
        options.stop.iter().for_each(CancellationToken::cancel);
        assert!(Reading::of_bytes(stream, &options).is_err());
    }
}
