//! Reading a user's text file, however it was saved.

use std::io::{self, Read};
use std::path::Path;

use planaria_files::Input;

/// The bytes of a file or pipe, refused once they pass `limit_mib`.
pub fn read(path: &Path, limit_mib: u64) -> io::Result<Vec<u8>> {
    read_from(Input::open(path)?, limit_mib)
}

/// Like [`read`], from any source.
pub fn read_from(source: impl Read, limit_mib: u64) -> io::Result<Vec<u8>> {
    let limit = limit_mib << 20;
    let mut bytes = Vec::new();
    source.take(limit + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limit {
        let message = format!("it is larger than {limit_mib} MiB: split it");
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
    }
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
///
/// Anything else is read as Latin-1. That may misspell a name, but it keeps different names apart.
pub fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, _) = bytes.as_chunks();
        String::from_utf16_lossy(&pairs.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match utf16_mark(bytes) {
        [0xff, _] => utf16(u16::from_le_bytes),
        [0xfe, _] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(bytes.to_vec())
            .unwrap_or_else(|_| bytes.iter().copied().map(char::from).collect()),
    };
    // Files joined end to end carry a mark at each seam.
    text.replace('\u{feff}', "")
}

/// The byte-order mark that a text in UTF-16 has or should have. It is empty for any other text.
pub fn utf16_mark(bytes: &[u8]) -> &'static [u8] {
    match bytes {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => &[0xff, 0xfe],
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => &[0xfe, 0xff],
        _ => &[],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_refused_one_byte_past_the_limit() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(1 << 20).unwrap();
        assert_eq!(read(file.path(), 1).unwrap().len(), 1 << 20);
        file.as_file().set_len((1 << 20) + 1).unwrap();
        let message = read(file.path(), 1).unwrap_err().to_string();
        assert!(message.contains("larger than 1 MiB"), "{message}");
    }
}
