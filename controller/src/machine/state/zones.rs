//! Groups of nodes that may fail together, and how an object's fragments lie across them.

use std::net::{IpAddr, Ipv4Addr};

use planaria_protocol::{Address, NodeId};

/// Stands for a zone's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Zone(u64);

impl Zone {
    pub(crate) fn named(name: &str) -> Self {
        Self::hash(name.as_bytes())
    }

    /// The zone of a holder that has not joined since the controller started. It is shared with no
    /// other node, so that a guess starts no repair.
    pub(crate) fn unknown(node: NodeId) -> Self {
        Self::hash(node.as_bytes())
    }

    /// The name of the zone of a node that gives none. A node with no host is on the controller's.
    pub(crate) fn default_name(address: Address) -> String {
        match address.socket().map(|socket| socket.ip()) {
            Some(host) if !host.is_unspecified() => host.to_string(),
            _ => IpAddr::from(Ipv4Addr::LOCALHOST).to_string(),
        }
    }

    fn hash(bytes: &[u8]) -> Self {
        let mut first = [0; 8];
        first.copy_from_slice(&blake3::hash(bytes).as_bytes()[..8]);
        Self(u64::from_le_bytes(first))
    }
}

/// How many of some fragments each zone has.
#[derive(Clone, Default)]
pub(crate) struct Spread(Vec<(Zone, usize)>);

impl Spread {
    pub(crate) fn add(&mut self, zone: Zone) {
        match self.0.iter_mut().find(|(other, _)| *other == zone) {
            Some((_, count)) => *count += 1,
            None => self.0.push((zone, 1)),
        }
    }

    pub(crate) fn count(&self, zone: Zone) -> usize {
        let found = self.0.iter().find(|(other, _)| *other == zone);
        found.map_or(0, |&(_, count)| count)
    }

    /// How many zones can be lost, whichever they are, with `k` fragments left.
    pub(crate) fn can_lose(mut self, k: usize) -> usize {
        self.0.sort_unstable_by_key(|&(_, count)| count);
        let mut left = 0;
        let is_enough = |&(_, count): &(Zone, usize)| {
            left += count;
            left >= k
        };
        let last_needed = self.0.iter().position(is_enough);
        last_needed.map_or(0, |last| self.0.len() - last - 1)
    }
}

impl Extend<Zone> for Spread {
    fn extend<I: IntoIterator<Item = Zone>>(&mut self, zones: I) {
        zones.into_iter().for_each(|zone| self.add(zone));
    }
}

impl FromIterator<Zone> for Spread {
    fn from_iter<I: IntoIterator<Item = Zone>>(zones: I) -> Self {
        let mut spread = Self::default();
        spread.extend(zones);
        spread
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_zones_that_can_be_lost_are_taken_to_be_the_fullest() {
        let can_lose = |zones: &str, k| {
            Spread::from_iter(zones.chars().map(|zone| Zone(zone.into()))).can_lose(k)
        };
        assert_eq!(can_lose("aaaabbbbcccc", 6), 1);
        assert_eq!(can_lose("aaaabbbbcccc", 4), 2);
        assert_eq!(can_lose("aaaabbbbc", 6), 0);
        assert_eq!(can_lose("aaabbbccc", 6), 1);
        assert_eq!(can_lose("aaaa", 2), 0);
        assert_eq!(can_lose("ab", 3), 0);
    }
}
