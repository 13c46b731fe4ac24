//! Finding a table's layout from its headings and its first rows.

use super::date::Date;
use super::headings::{
    DOWN, END, EVENT, Heading, LATITUDE, LONGITUDE, REMARK, START, TIME, UP, X, Y,
};
use super::layout::{Layout, Source, is_like_a_time};
use super::row::{Shape, Wording, event, is_blank};

/// A table's headings, which may be none, and its first rows.
pub(super) struct Sample<'a> {
    texts: &'a [&'a str],
    headings: Vec<Heading>,
    rows: &'a [Vec<&'a str>],
}

impl<'a> Sample<'a> {
    pub(super) fn new(texts: &'a [&'a str], rows: &'a [Vec<&'a str>]) -> Self {
        let headings = texts.iter().map(|text| Heading::new(text)).collect();
        Self {
            texts,
            headings,
            rows,
        }
    }

    pub(super) fn layout(&self, of_positions: bool) -> Option<Layout> {
        if of_positions {
            let degrees = self.positions(Shape::Degrees, [LATITUDE, LONGITUDE]);
            return degrees.or_else(|| self.positions(Shape::Metres, [X, Y]));
        }
        // A table of sessions or outages may also have a column that says "up" or "down".
        let joins = |word: &str| matches!(event(word), Some((_, Wording::Membership)));
        (self.events(joins).or_else(|| self.intervals()))
            .or_else(|| self.events(|word| event(word).is_some()))
    }

    fn events(&self, is_event: fn(&str) -> bool) -> Option<Layout> {
        let holds_events = |column| self.holds(column, is_event);
        let unnamed = || Some(vec![self.columns().find(|&it| holds_events(it))?].into());
        let event = self.find(EVENT, holds_events).or_else(unnamed)?;
        let time = self.time(|column| column != event.columns[0])?;
        self.with_node(Shape::Events, vec![time, event])
    }

    fn intervals(&self) -> Option<Layout> {
        let has = |column: usize, marks| self.headings[column].has(marks);
        let opens = |column| self.holds_times(column) && !has(column, END) && !has(column, UP);
        let first = self.find_time(&format!("{START} {DOWN}"), opens)?;
        let may_close = |field: &str| is_blank(field) || is_like_a_time(field);
        let closes = |column| !first.columns.contains(&column) && self.holds(column, may_close);
        let second = self.find_time(&format!("{END} {UP}"), closes)?;
        let shape = match has(first.columns[0], DOWN) || has(second.columns[0], UP) {
            true => Shape::Outages,
            false => Shape::Sessions,
        };
        self.with_node(shape, vec![first, second])
    }

    fn positions(&self, shape: Shape, axes: [&str; 2]) -> Option<Layout> {
        let first = self.find(axes[0], |_| true)?;
        let second = self.find(axes[1], |column| column != first.columns[0])?;
        self.with_node(shape, vec![self.time(|_| true)?, first, second])
    }

    /// The one time of a row. A heading such as "travel time" does not beat "timestamp" unasked.
    fn time(&self, is_free: impl Fn(usize) -> bool) -> Option<Source> {
        let fits = |column| is_free(column) && self.holds_times(column);
        let mut time = self.find_time(TIME, fits)?;
        let is_plain = |at: usize| self.headings[at].has(TIME) && self.headings[at].is_only(TIME);
        if time.columns.len() == 1 && !is_plain(time.columns[0]) {
            (time.rivals).extend(self.columns().filter(|&at| is_plain(at) && fits(at)));
        }
        Some(time)
    }

    /// Where only one column is left, the node's needs no name.
    fn with_node(&self, shape: Shape, mut sources: Vec<Source>) -> Option<Layout> {
        let is_free = |column: &usize| sources.iter().all(|it| !it.columns.contains(column));
        let free = Vec::from_iter(self.columns().filter(is_free));
        // Beside a position, a number under an unknown heading is as likely a speed or a height.
        let may_be_node = |at: usize| {
            let is_measure = shape.has_places() && self.holds(at, is_like_a_time);
            !self.headings[at].has(REMARK) && !is_measure
        };
        let rank = |at: usize| match self.headings[at].rank_as_node(shape.has_places()) {
            None if free.len() == 1 && may_be_node(at) => Some((0, at)),
            rank => Some((rank?, at)),
        };
        let node = best(free.iter().copied().filter_map(rank).collect())?;
        sources.insert(0, node);
        Some(Layout { shape, sources })
    }

    /// Like [`Sample::find`], but it joins a day and a time of day that are headed alike.
    fn find_time(&self, marks: &str, fits: impl Fn(usize) -> bool) -> Option<Source> {
        let found = self.find(marks, &fits)?;
        let subject = |column: usize| self.headings[column].besides(TIME);
        let alike = |test: fn(&str) -> bool| {
            self.columns().find(|&at| {
                self.headings[at].has(marks)
                    && subject(at).eq(subject(found.columns[0]))
                    && self.holds(at, test)
            })
        };
        let day = alike(|it| !it.contains(':') && Date::parse(it).is_some());
        let hour =
            alike(|it| it.contains(':') && Date::parse(&format!("2000-01-01 {it}")).is_some());
        Some(
            day.zip(hour)
                .map_or(found, |(day, hour)| vec![day, hour].into()),
        )
    }

    /// The column that `fits` and whose heading is, or else contains, the earliest of `marks`.
    fn find(&self, marks: &str, fits: impl Fn(usize) -> bool) -> Option<Source> {
        let rank = |at: usize| {
            let heading = &self.headings[at];
            let mark = heading.mark(marks).filter(|_| fits(at))?;
            Some(((mark, heading.distance(marks)), at))
        };
        best(self.columns().filter_map(rank).collect())
    }

    fn columns(&self) -> impl Iterator<Item = usize> {
        0..self.headings.len()
    }

    fn holds(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        let field = |row: &Vec<&str>| test(row.get(column).unwrap_or(&""));
        self.rows.iter().any(field)
    }

    /// A row of data can pass for a header, as by the T in its date, but then it holds a time too.
    fn holds_times(&self, column: usize) -> bool {
        !is_like_a_time(self.texts[column]) && self.holds(column, is_like_a_time)
    }
}

/// The first column of the lowest rank, with the others of that rank as its rivals.
fn best<Rank: Ord + Copy>(ranked: Vec<(Rank, usize)>) -> Option<Source> {
    let &(lowest, column) = ranked.iter().min()?;
    let rivals = ranked.iter().filter(|it| it.0 == lowest && it.1 != column);
    Some(Source {
        columns: vec![column],
        rivals: rivals.map(|it| it.1).collect(),
    })
}
