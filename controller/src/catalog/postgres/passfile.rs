//! libpq's password file, whose lines are `host:port:database:user:password`.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

const MAX_FILE_BYTES: u64 = 1 << 20;

/// The password in the first line that matches this host, port, database and user, or else the
/// reason why there is none.
pub(super) fn look_up(path: &Path, wanted: [&str; 4]) -> Result<Vec<u8>, String> {
    let mut text = Vec::new();
    let read = File::open(path).and_then(|file| {
        (&file).take(MAX_FILE_BYTES).read_to_end(&mut text)?;
        Ok(file.metadata()?.permissions().mode())
    });
    let path = path.display();
    if read.map_err(|error| format!("cannot read {path}: {error}"))? & 0o077 != 0 {
        return Err(format!(
            "{path} is not used while others have access to it: `chmod 600` it"
        ));
    }
    find(&text, wanted).ok_or_else(|| format!("{path} has no line for {}", wanted.join(":")))
}

fn find(text: &[u8], wanted: [&str; 4]) -> Option<Vec<u8>> {
    let lines = text.split(|&byte| byte == b'\n');
    lines.filter(|it| !it.starts_with(b"#")).find_map(|line| {
        let mut rest = line.strip_suffix(b"\r").unwrap_or(line);
        for wanted in wanted {
            let is_wildcard = rest.starts_with(b"*:");
            if take_field(&mut rest) != wanted.as_bytes() && !is_wildcard {
                return None;
            }
        }
        Some(take_field(&mut rest))
    })
}

/// Reads up to and past the next colon. A backslash makes the byte after it an ordinary one.
fn take_field(rest: &mut &[u8]) -> Vec<u8> {
    let mut field = Vec::new();
    while let Some(&byte) = rest.split_off_first().filter(|&&byte| byte != b':') {
        let escaped = (byte == b'\\').then(|| rest.split_off_first()).flatten();
        field.push(*escaped.unwrap_or(&byte));
    }
    field
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_line_that_matches_gives_the_password() {
        let text = b"#*:*:*:*:no\n\\*:*:*:*:no\n\\:\\:1:5:*:ann:a\\:b\\\\\r\n*:*:*:ann:other\n";
        assert_eq!(find(text, ["::1", "5", "x", "ann"]).unwrap(), b"a:b\\");
        assert_eq!(find(text, ["db", "5", "x", "ann"]).unwrap(), b"other");
        assert_eq!(find(text, ["db", "5", "x", "bob"]), None);
    }
}
