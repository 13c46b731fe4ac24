//! Bounding the chunks of an aws-chunked body, each of which `s3s` keeps whole in memory.

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use s3s::{S3Result, s3_error};

/// A signed chunk cannot be cut. SDKs send at most 128 KiB in one.
const MAX_SIGNED_CHUNK: u64 = 1 << 20;
const MAX_LINE_BYTES: usize = 256;

enum State {
    /// In the line that gives a chunk's size.
    Size(Vec<u8>),
    /// In a signed chunk, with so many bytes to come, counting the line break after it.
    Signed(u64),
    /// In an unsigned chunk, with so many bytes of data to come.
    Unsigned(u64),
    /// After an unsigned chunk, with this much of its line break to come.
    Break(&'static [u8]),
    /// After the last chunk. `s3s` bounds the trailers.
    Trailers,
}

/// The same body, with each unsigned chunk cut into the pieces in which it arrives. Some SDKs send
/// a whole object as one. It ends in an error at a signed chunk that is too long, or if the last
/// chunk never comes.
pub(super) fn bounded(
    body: BoxStream<'static, S3Result<Bytes>>,
) -> BoxStream<'static, S3Result<Bytes>> {
    let mut state = State::Size(Vec::new());
    let pieces = body.map_ok(Some).chain(stream::iter([Ok(None)]));
    let cut = pieces.map(move |piece| -> S3Result<_> {
        let mut output = Vec::new();
        match piece? {
            Some(mut piece) => {
                while !piece.is_empty() {
                    state.advance(&mut piece, &mut output)?;
                }
            }
            None if matches!(state, State::Trailers) => {}
            None => return Err(s3_error!(IncompleteBody, "the last chunk did not come")),
        }
        Ok(stream::iter(output).map(Ok))
    });
    cut.try_flatten().boxed()
}

impl State {
    /// Takes some of `input`.
    fn advance(&mut self, input: &mut Bytes, output: &mut Vec<Bytes>) -> S3Result {
        let malformed = || s3_error!(InvalidRequest, "the aws-chunked body is malformed");
        let mut take = |most: u64| input.split_to(most.min(input.len() as u64) as usize);
        match self {
            Self::Size(line) if line.len() == MAX_LINE_BYTES => return Err(malformed()),
            Self::Size(line) => {
                line.extend(take(1));
                if line.ends_with(b"\n") {
                    let (size, signed) = parse_size(line).ok_or_else(malformed)?;
                    if signed && size > MAX_SIGNED_CHUNK {
                        return Err(s3_error!(
                            InvalidRequest,
                            "a signed chunk may have at most {MAX_SIGNED_CHUNK} bytes"
                        ));
                    } else if signed || size == 0 {
                        output.push(std::mem::take(line).into());
                    }
                    *self = match size {
                        0 => Self::Trailers,
                        _ if signed => Self::Signed(size + 2),
                        _ => Self::Unsigned(size),
                    };
                }
            }
            Self::Signed(0) | Self::Break([]) => *self = Self::Size(Vec::new()),
            Self::Signed(left) => {
                let data = take(*left);
                *left -= data.len() as u64;
                output.push(data);
            }
            Self::Unsigned(0) => *self = Self::Break(b"\r\n"),
            Self::Unsigned(left) => {
                let data = take(*left);
                *left -= data.len() as u64;
                output.extend([format!("{:x}\r\n", data.len()).into(), data, "\r\n".into()]);
            }
            Self::Break(left) => *left = left.strip_prefix(&take(1)[..]).ok_or_else(malformed)?,
            Self::Trailers => output.push(take(u64::MAX)),
        }
        Ok(())
    }
}

/// A chunk's size, and whether it is signed.
fn parse_size(line: &[u8]) -> Option<(u64, bool)> {
    let line = str::from_utf8(line).ok()?.strip_suffix("\r\n")?;
    let digits = line.split(';').next()?;
    // `s3s` reads no more than eight digits, and must find the same size.
    let is_plain = digits.len() <= 8 && digits.bytes().all(|byte| byte.is_ascii_hexdigit());
    let size = u64::from_str_radix(digits, 16).ok().filter(|_| is_plain)?;
    Some((size, digits.len() < line.len()))
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    fn pass(body: &str, piece: usize) -> Result<String, String> {
        let pieces = body.as_bytes().chunks(piece).map(Bytes::copy_from_slice);
        let pieces = stream::iter(Vec::from_iter(pieces)).map(Ok).boxed();
        let output = bounded(pieces).map_ok(Vec::from).try_concat();
        let output = output.now_or_never().unwrap();
        let output = output.map_err(|error| error.code().as_str().to_owned())?;
        Ok(String::from_utf8(output).unwrap())
    }

    #[test]
    fn an_unsigned_chunk_is_cut_and_a_signed_one_is_left_whole() {
        let cut = pass("a\r\n0123456789\r\n0\r\nname:value\r\n\r\n", 8).unwrap();
        assert_eq!(cut, "5\r\n01234\r\n5\r\n56789\r\n0\r\nname:value\r\n\r\n");
        let signed = "3;chunk-signature=a\r\n0\r\n\r\n0;chunk-signature=b\r\n\r\n";
        for piece in 1..signed.len() {
            assert_eq!(pass(signed, piece).unwrap(), signed);
        }
    }

    #[test]
    fn a_body_that_is_malformed_oversized_or_cut_short_is_refused() {
        for (body, code) in [
            ("100001;chunk-signature=a\r\n", "InvalidRequest"),
            ("000000001\r\na\r\n0\r\n", "InvalidRequest"),
            ("1\r\nab\r\n0\r\n", "InvalidRequest"),
            (&"1".repeat(1000), "InvalidRequest"),
            ("1\r\na\r\n", "IncompleteBody"),
        ] {
            assert_eq!(pass(body, 7).unwrap_err(), code, "{body}");
        }
    }
}
