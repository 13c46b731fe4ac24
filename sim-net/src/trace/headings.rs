//! The words by which a heading says what its column holds. In each list, earlier words win.

/// A list of words.
pub(super) type Marks = &'static str;

pub(super) const TIME: Marks = "time timestamp date datetime when t ts";
pub(super) const EVENT: Marks = "event action change op operation type";
pub(super) const START: Marks = "start started starttime begin began from join joined arrival";
pub(super) const END: Marks = "end ended endtime stop stopped finish to until leave left departure";
pub(super) const DOWN: Marks = "down fail failed failure fault outage downtime offline";
pub(super) const UP: Marks = "up fixed repair repaired restored recovered recovery resolved online";
pub(super) const LATITUDE: Marks = "latitude lat";
pub(super) const LONGITUDE: Marks = "longitude lon lng long";
pub(super) const X: Marks = "x xpos posx easting";
pub(super) const Y: Marks = "y ypos posy northing";

const NODE: Marks = "node nodeid nodenum";
const MACHINE: Marks = "host instance machine peer hostname server";
/// What moves about in a table of positions.
const DEVICE: Marks = "device deviceid vehicle vehicleid veh bus car taxi user userid agent";
const NAME: Marks = "id name";
const NUMBER: Marks = "num number no nr";
/// A column with one of these words is about a stay or an outage, and does not say whose it is.
pub(super) const REMARK: Marks = "cause reason type kind class category status error duration \
                                  description comment note notes bytes size";
/// Words that do not make a heading be about something else, as "boot" does in "boot time".
const FILLER: Marks = "at of in event time date utc ms s m km deg pos position coord location";

/// The words of a heading in lower case, split at marks and as in `eventTime`.
pub(super) fn words(heading: &str) -> Vec<String> {
    let (mut spaced, mut after_lower) = (String::new(), false);
    for c in heading.chars() {
        if after_lower && c.is_uppercase() {
            spaced.push(' ');
        }
        after_lower = c.is_lowercase();
        spaced.push(if c.is_alphabetic() { c } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

/// A heading, taken apart.
pub(super) struct Heading(Vec<String>);

impl Heading {
    pub(super) fn new(text: &str) -> Self {
        Self(words(text))
    }

    /// The place among `marks` of the earliest that it has.
    pub(super) fn mark(&self, marks: &str) -> Option<usize> {
        let has = |mark| self.0.iter().any(|word| word == mark);
        marks.split(' ').position(has)
    }

    pub(super) fn has(&self, marks: &str) -> bool {
        self.mark(marks).is_some()
    }

    /// Its words that are not among `marks`.
    pub(super) fn besides<'a>(&'a self, marks: &'a str) -> impl Iterator<Item = &'a String> {
        (self.0.iter()).filter(move |&word| marks.split(' ').all(|mark| mark != word))
    }

    /// Whether it says nothing but what `marks` say.
    pub(super) fn is_only(&self, marks: &str) -> bool {
        (self.besides(marks)).all(|word| FILLER.split(' ').any(|filler| filler == word))
    }

    /// How far it is from being just one of `marks`: 0 if it is, and 2 if it says more.
    pub(super) fn distance(&self, marks: &str) -> usize {
        usize::from(self.0.len() > 1) + usize::from(!self.is_only(marks))
    }

    /// How surely it heads the names of nodes, if it may at all. The surest is 0.
    pub(super) fn rank_as_node(&self, of_positions: bool) -> Option<usize> {
        let devices = if of_positions { DEVICE } else { "" };
        let things = format!("{NODE} {MACHINE} {devices}");
        let is_name = self.besides(&format!("{things} {NAME} {NUMBER}")).count() == 0;
        match (self.has(&things), is_name) {
            _ if self.has(REMARK) => None,
            (true, true) => Some(usize::from(!self.has(NODE))),
            (true, false) => Some(2),
            (false, true) => self.has(NAME).then_some(2),
            (false, false) => self.has(NAME).then_some(3),
        }
    }
}
