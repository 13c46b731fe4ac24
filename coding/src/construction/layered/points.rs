//! The field points of each group. They are part of the stored format.
//!
//! They depend on the size of the groups alone, so there are only seven sets. Each is found when it
//! is first needed, and the test below shows that each search ends, and how.

use std::sync::OnceLock;

use crate::algebra::{Matrix, exp};

/// A group has 2^s conditions, and each fails once in 256 draws. Beyond this, searches take seconds.
const MAX_MEMBERS: usize = 8;

/// A code with more groups would have too many layers in any case.
const MAX_GROUPS: usize = 16;

/// How many groups of this size have points. Each takes s² of the field's 256 elements.
pub(super) fn groups(members: usize) -> usize {
    match members {
        2..=MAX_MEMBERS => MAX_GROUPS.min(256 / (members * members)),
        _ => 0,
    }
}

/// x(a,b,j), at position (a·s + b)·s + j.
pub(super) fn of(members: usize) -> &'static [u8] {
    static FOUND: [OnceLock<Vec<u8>>; MAX_MEMBERS + 1] = [const { OnceLock::new() }; _];
    FOUND[members].get_or_init(|| search(members))
}

/// Each group in turn shuffles the unused elements until the first s² will do.
fn search(members: usize) -> Vec<u8> {
    let mut points: Vec<u8> = (0..=u8::MAX).collect();
    let each = members * members;
    for group in 0..groups(members) {
        let unused = &mut points[group * each..];
        for attempt in 0..=u8::MAX {
            let seed = [members as u8, group as u8, attempt];
            let keys = Matrix::random(256, 4, "planaria 1 points", &seed);
            unused.sort_by_key(|&point| (keys.row(point.into()), point));
            if (1..1 << members).all(|lost| solvable(unused, members, lost)) {
                break;
            }
        }
    }
    points.truncate(groups(members) * each);
    points
}

/// The paper's local condition, for the members whose bits are set in `lost`. The digits of the other
/// members only add Vandermonde blocks to its system, so they are left out.
fn solvable(points: &[u8], members: usize, lost: usize) -> bool {
    let lost: Vec<_> = (0..members).filter(|b| lost >> b & 1 == 1).collect();
    let count = lost.len();
    let system = Matrix::from_fn(count * count, count * count, |row, column| {
        let (digit, power) = (lost[row / count], row % count);
        let (member, own_digit) = (lost[column / count], lost[column % count]);
        match digit == own_digit || digit == member {
            true => exp(points[member * members + own_digit], power),
            false => 0,
        }
    });
    system.inverse().is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_group_meets_the_papers_whole_condition() {
        for s in 2..=MAX_MEMBERS {
            for (points, lost) in
                (of(s).chunks(s * s)).flat_map(|x| (1..1 << s).map(move |l| (x, l)))
            {
                let lost: Vec<_> = (0..s).filter(|b| lost >> b & 1 == 1).collect();
                let system = Matrix::from_fn(s * lost.len(), s * lost.len(), |row, column| {
                    let (b, j) = (lost[column / s], column % s);
                    u8::from(row % s == j || row % s == b) * exp(points[b * s + j], row / s)
                });
                assert!(system.inverse().is_ok(), "s = {s}, {lost:?}");
            }
        }
    }

    #[test]
    fn the_points_never_change() {
        let all: Vec<_> = (2..=MAX_MEMBERS).map(of).collect();
        assert_eq!(
            blake3::hash(&all.concat()).to_hex().as_str(),
            "b39a2c29c1eb89e6625e4ac8d11074ef105d82ac6b2f5b1aded4841c5795946f"
        );
    }
}
