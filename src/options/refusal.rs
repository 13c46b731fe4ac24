//! Putting clap's errors into words.

use std::error::Error as _;

use clap::error::ContextKind;

/// What clap has refused, in one line. Unless one flag's value is at fault, the `hint` follows.
pub fn refusal_of_flags(error: &clap::Error, hint: &str) -> String {
    if let (Some(flag), Some(cause)) = (error.get(ContextKind::InvalidArg), error.source()) {
        let flag = flag.to_string();
        let name = flag.split(' ').next().unwrap_or_default();
        return format!("{name}: {cause}");
    }
    let text = error.render().to_string();
    let text = without_passwords(&text);
    let paragraphs: Vec<_> = text
        .trim_start_matches("error: ")
        .split("\n\n")
        .map(str::trim)
        .take_while(|text| !text.starts_with("Usage:") && !text.starts_with("For more"))
        .collect();
    format!("{}{hint}", paragraphs.join("; "))
}

/// clap repeats an argument that it did not expect, and that may be a database's URL.
fn without_passwords(text: &str) -> String {
    let hide = |word: &str| match word.split_once("://") {
        Some((scheme, _)) if scheme.contains("postgres") => format!("{scheme}://…'"),
        _ => match word.rsplit_once('@') {
            Some((user, host)) if user.contains(':') => format!("'…@{host}"),
            _ => word.into(),
        },
    };
    Vec::from_iter(text.split(' ').map(hide)).join(" ")
}
