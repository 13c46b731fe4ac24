//! The lines of a text that may be rows.

/// The separators, in order of preference. A space stands for any run of white space.
pub(super) const SEPARATORS: [char; 5] = ['\t', ';', ',', '|', ' '];
pub(super) const MAX_LINE_BYTES: usize = 4096;

/// A line's number and its text.
pub(super) type Line<'a> = (usize, &'a str);

/// Every line. They are found without `csv`, which needs the separator first, and counts no line
/// that ends in a lone carriage return.
pub(super) fn all(text: &str) -> impl Iterator<Item = &str> {
    text.lines().flat_map(|piece| {
        piece
            .split_terminator('\r')
            .chain(piece.is_empty().then_some(piece))
    })
}

/// The lines that are neither blank nor comments, of a text that starts at line `first`.
pub(super) fn filled(text: &str, first: usize) -> Vec<Line<'_>> {
    let filler = |c: char| c.is_whitespace() || SEPARATORS.contains(&c) || "\"\x1a".contains(c);
    let is_filled = |(_, text): &Line| {
        let content = text.trim_start_matches(filler);
        !content.is_empty() && !is_comment(content)
    };
    join_quoted(
        text,
        &Vec::from_iter((first..).zip(all(text)).filter(is_filled)),
    )
}

/// The text with Markdown's fences and `//` comments blanked, so that lines keep their numbers.
pub(super) fn without_wrapping(text: &str) -> String {
    let lines = text.split_inclusive(['\n', '\r']).map(|line| {
        let is_wrapping = ["```", "// "]
            .iter()
            .any(|mark| line.trim_start().starts_with(mark));
        match is_wrapping {
            true => &line[line.trim_end_matches(['\n', '\r']).len()..],
            false => line,
        }
    });
    lines.collect()
}

/// A spreadsheet's error, such as `#REF!`, starts like a comment, but its row must not go unseen.
fn is_comment(line: &str) -> bool {
    let errors = [
        "#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!",
    ];
    line.starts_with('#') && !errors.iter().any(|error| line.starts_with(error))
}

/// Joins the lines over which a quoted field runs, as a description may. A stray quote in a title
/// opens no field or is never closed, and so cannot swallow the rows below it.
fn join_quoted<'a>(text: &'a str, mut lines: &[Line<'a>]) -> Vec<Line<'a>> {
    let offset = |piece: &str| piece.as_ptr().addr() - text.as_ptr().addr();
    let has_odd_quotes = |piece: &str| piece.matches('"').count() % 2 == 1;
    let opens_a_field = |piece: &str| {
        let mut before_quotes = piece.rsplit('"').skip(1).step_by(2);
        has_odd_quotes(piece)
            && before_quotes.any(|it| it.is_empty() || it.ends_with(&SEPARATORS[..4]))
    };
    let mut joined = Vec::with_capacity(lines.len());
    while let Some((&(line, mut row), mut rest)) = lines.split_first() {
        let start = offset(row);
        if opens_a_field(row) {
            let mut near = rest
                .iter()
                .take_while(|(_, it)| offset(it) - start < MAX_LINE_BYTES);
            if let Some(last) = near.position(|(_, it)| has_odd_quotes(it)) {
                row = &text[start..offset(rest[last].1) + rest[last].1.len()];
                rest = &rest[last + 1..];
            }
        }
        joined.push((line, row));
        lines = rest;
    }
    joined
}
