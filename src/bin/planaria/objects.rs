//! Objects as a table or as CSV. Whoever stored an object chose its name, so a name is never
//! trusted to be harmless.

use std::collections::BTreeSet;

use planaria::internal;
use planaria_controller::{ObjectState, ObjectStatus, QuarantineReason, QuarantinedVersion};
use planaria_model::units;
use planaria_scheme::Scheme;
use serde::Serialize;

/// What to say of a status that was taken during a catch-up.
pub(crate) const CATCHING_UP: &str = "the controller is catching up: it has yet to hear what its \
    nodes hold. Requests wait or get 503, and this may lack objects. If that lasts, start the nodes";

/// One line of CSV.
#[derive(Serialize)]
pub(crate) struct Row<'a> {
    name: String,
    size: u64,
    scheme: Scheme,
    n: usize,
    k: usize,
    d: usize,
    tau: usize,
    live: usize,
    state: ObjectState,
    reason: &'a str,
    can_lose_zones: usize,
}

pub(crate) fn row(object: &ObjectStatus) -> Row<'_> {
    Row {
        name: for_spreadsheet(&object.name),
        size: object.size,
        scheme: object.scheme,
        n: object.n,
        k: object.k,
        d: object.d,
        tau: object.tau,
        live: object.live,
        state: object.state,
        reason: &object.reason,
        can_lose_zones: object.can_lose_zones,
    }
}

pub(crate) fn table<'a>(objects: impl IntoIterator<Item = &'a ObjectStatus>) -> String {
    let objects = Vec::from_iter(objects);
    let has_zones = objects.iter().any(|object| object.can_lose_zones > 0);
    let cells = |object: &ObjectStatus| {
        let mut cells = vec![
            for_terminal(&object.name),
            units::format_size(object.size),
            design(object),
            object.tau.to_string(),
            format!("{}/{}", object.live, object.n),
            object.state.to_string(),
        ];
        cells.extend(has_zones.then(|| object.can_lose_zones.to_string()));
        cells
    };
    let mut headings = vec!["name", "size", "scheme", "τ", "live", "state"];
    headings.extend(has_zones.then_some("zones it can lose"));
    internal::table(&headings, objects.into_iter().map(cells))
}

/// The versions that are set aside, and below them what each reason means.
pub(crate) fn quarantine_table(versions: &[QuarantinedVersion]) -> String {
    let label = |version: &QuarantinedVersion| format!("{:?}", version.reason).to_lowercase();
    let cells = |version: &QuarantinedVersion| {
        vec![
            for_terminal(&version.name),
            version.id.clone(),
            units::format_size(version.size),
            format!("{} ({} needed)", version.fragments, version.k),
            label(version),
            match version.reason {
                QuarantineReason::Forgotten => "never".into(),
                _ => units::format_duration(version.seconds_left),
            },
        ]
    };
    let headings = [
        "set aside",
        "id",
        "size",
        "fragments",
        "reason",
        "erased in",
    ];
    let explain = |version| format!("\n{}: {}", label(version), version.reason);
    let reasons: BTreeSet<_> = versions.iter().map(explain).collect();
    format!(
        "{}\n{}\n`planaria quarantine restore ID` brings one back.",
        internal::table(&headings, versions.iter().map(cells)),
        String::from_iter(reasons)
    )
}

/// What to do about objects whose labels the controller cannot read, if there are any.
pub(crate) fn locked(count: usize) -> Option<String> {
    (count > 0).then(|| {
        format!(
            "objects that are repaired but cannot be read: {count}. They are listed as \
             encrypted:ID. Start the controller with their key as --encryption-key; its log has \
             the cause."
        )
    })
}

/// An object's scheme and parameters, such as `d-mbr (12,6,10)`.
pub(crate) fn design(object: &ObjectStatus) -> String {
    let name = planaria_report::internal::scheme_name(object.scheme, object.k, object.d);
    format!("{name} ({},{},{})", object.n, object.k, object.d)
}

/// Escapes whatever would move the cursor, break the line, reorder the text around it or not show
/// at all. Backslashes are doubled, so that an escape never looks like another name.
pub(crate) fn for_terminal(name: &str) -> String {
    let mut text = String::new();
    for c in name.chars() {
        let layout = matches!(
            c,
            '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}'
        ) || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}');
        match c.is_control() || layout || c == '\\' {
            true => text.extend(c.escape_default()),
            false => text.push(c),
        }
    }
    text
}

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
fn for_spreadsheet(name: &str) -> String {
    let text = for_terminal(name);
    match text.trim_start().starts_with(['=', '+', '-', '@', '\'']) {
        true => format!("'{text}"),
        false => text,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_script_is_kept_and_only_what_acts_on_the_reader_is_escaped() {
        assert_eq!(for_terminal("résumé 写真 שלום"), "résumé 写真 שלום");
        assert_eq!(
            for_terminal("a\x1b[2J\n\u{202e}\\"),
            r"a\u{1b}[2J\n\u{202e}\\"
        );
        assert_eq!(for_spreadsheet(" =1+1"), "' =1+1");
        assert_eq!(for_spreadsheet("a=1"), "a=1");
    }
}
