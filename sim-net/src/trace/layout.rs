//! Which columns of a table hold the node, the times, and the event or the position.

use std::borrow::Cow;
use std::collections::HashMap;

use super::date::Date;
use super::error::{TraceError, quoted};
use super::options::{TraceColumns, TraceOptions};
use super::row::{Fields, Shape, is_blank};
use super::sample::Sample;

/// How many rows are looked at to see what a column holds.
pub(super) const SAMPLE_ROWS: usize = 20;
/// How many rows are looked at to see whether two columns say the same.
const COMPARED_ROWS: usize = 10_000;

/// The columns to look for.
#[derive(Clone, Copy)]
pub(super) struct Wanted<'a> {
    pub asked: Option<&'a TraceColumns>,
    pub positions: bool,
}

impl<'a> Wanted<'a> {
    pub(super) fn by(options: &'a TraceOptions, positions: bool) -> Self {
        let asked = options.columns.as_ref();
        Self { asked, positions }
    }
}

/// Where one field is. Columns are counted from 0.
#[derive(Clone)]
pub(super) struct Source {
    /// The columns that are joined to make it.
    pub columns: Vec<usize>,
    /// Other columns whose headings fit as well.
    pub rivals: Vec<usize>,
}

impl From<Vec<usize>> for Source {
    fn from(columns: Vec<usize>) -> Self {
        let rivals = Vec::new();
        Self { columns, rivals }
    }
}

#[derive(Clone)]
pub(super) struct Layout {
    pub shape: Shape,
    /// In the order of [`Shape::roles`].
    pub sources: Vec<Source>,
}

impl Layout {
    /// The layout with one of `columns` for each role.
    pub(super) fn new(shape: Shape, columns: &[usize]) -> Self {
        let sources = columns.iter().map(|&column| vec![column].into()).collect();
        Self { shape, sources }
    }

    /// The layout that the user asked for, if the table has those columns, or else the one that the
    /// headings name.
    pub(super) fn of(headings: &[&str], rows: &[Vec<&str>], wanted: Wanted) -> Option<Self> {
        let Some(TraceColumns { shape, names }) = wanted.asked else {
            return Sample::new(headings, rows).layout(wanted.positions);
        };
        let column = |name: &str| {
            let is_it = |heading: &&str| heading.to_lowercase() == name.trim().to_lowercase();
            let numbered = || name.trim().parse::<usize>().ok()?.checked_sub(1);
            headings.iter().position(is_it).or_else(numbered)
        };
        let source = |name: &String| {
            let joined = || name.split('+').map(column).collect();
            (column(name).map(|it| vec![it]).or_else(joined)).map(Source::from)
        };
        let sources: Vec<_> = names.iter().map(source).collect::<Option<_>>()?;
        // The last field of a session or an outage may be left out.
        let needed = &sources[..if shape.has_places() { 4 } else { 2 }];
        let last = needed.iter().flat_map(|it| &it.columns).max().copied()?;
        let shape = *shape;
        (rows.iter().any(|row| row.len() > last)).then_some(Self { shape, sources })
    }

    /// How many columns it takes to hold all the fields.
    pub(super) fn width(&self) -> usize {
        let columns = self.sources.iter().flat_map(|it| &it.columns);
        columns.max().map_or(0, |last| last + 1)
    }

    /// The fields that matter in a `row`. Those that it lacks are empty.
    pub(super) fn pick(&self, row: &[&str]) -> Fields<'static> {
        let field = |&column: &usize| row.get(column).copied().unwrap_or_default();
        std::array::from_fn(
            |role| match self.sources.get(role).map(|it| &it.columns[..]) {
                None => Cow::Borrowed(""),
                Some([column]) => field(column).to_owned().into(),
                Some(columns) => {
                    let parts = Vec::from_iter(columns.iter().map(field));
                    match parts
                        .iter()
                        .all(|part| role > 0 && is_blank(part) || part.is_empty())
                    {
                        true => Cow::Borrowed(""),
                        false => parts.join(if role == 0 { " + " } else { " " }).into(),
                    }
                }
            },
        )
    }

    /// Asks the user to choose where a field could be in either of two columns, unless both say the
    /// same in the first `rows`. Two kinds of name do if they tell the same nodes apart.
    pub(super) fn check_rivals<Row: AsRef<[Field]>, Field: AsRef<str>>(
        &self,
        (line, headings): (usize, &[&str]),
        rows: impl Iterator<Item = Row> + Clone,
    ) -> Result<(), TraceError> {
        for (role, source) in self.sources.iter().enumerate() {
            for &rival in &source.rivals {
                let (mut there, mut back) = (HashMap::new(), HashMap::new());
                let agree = rows.clone().take(COMPARED_ROWS).all(|row| {
                    let field = |at| row.as_ref().get(at).map_or("", |it: &Field| it.as_ref());
                    let [one, other] = [source.columns[0], rival].map(|at| field(at).to_owned());
                    one == other && role > 0
                        || role == 0
                            && *there.entry(one.clone()).or_insert(other.clone()) == other
                            && *back.entry(other).or_insert(one.clone()) == one
                });
                if !agree {
                    return Err(TraceError::at(line, self.question(role, rival, headings)));
                }
            }
        }
        Ok(())
    }

    fn question(&self, role: usize, rival: usize, headings: &[&str]) -> String {
        let (roles, column) = (self.shape.roles(), self.sources[role].columns[0]);
        let named = roles.iter().zip(&self.sources).map(|(role, source)| {
            let numbers = source.columns.iter().map(|at| (at + 1).to_string());
            format!("{role}={}", Vec::from_iter(numbers).join("+"))
        });
        let (name, [first, second]) = (roles[role], [column + 1, rival + 1]);
        let both = match role {
            0 => format!(", or node={first}+{second} if it takes both"),
            _ => String::new(),
        };
        format!(
            "the {name} could be {} or {}: pass --trace-columns {} for the first, or the same with \
             {name}={second} for the second{both}",
            quoted(headings[column]),
            quoted(headings[rival]),
            Vec::from_iter(named).join(",")
        )
    }
}

pub(super) fn is_like_a_time(field: &str) -> bool {
    let digits = field.trim_start_matches(['-', '+', '.']);
    digits.starts_with(|c: char| c.is_ascii_digit()) || Date::parse(field).is_some()
}
