//! The log of deletion notes.

use planaria_protocol::internal::{DeletionNote, MemberSet};

use super::*;
use crate::sample::pack;

/// A note that differs for each number, and takes an eighth of it in bytes.
fn note(pack: &Sample, number: u32) -> DeletionNote {
    let deleted = MemberSet::from_iter([number]);
    DeletionNote::sign(pack.id, &deleted, &MemberSet::default(), &[1; 32])
}

impl Fixture {
    fn keep(&self, pack: &Sample, number: u32) -> bool {
        let kept = self.store.keep_notes(&[(pack.id, note(pack, number))]);
        kept.is_ok_and(|is_held| is_held == [true])
    }

    #[track_caller]
    fn assert_notes(&self, expected: &[(&Sample, u32)]) {
        let mut notes = self.store.subscribe().notes;
        notes.sort_by_key(|(pack, _)| *pack);
        let expected = expected
            .iter()
            .map(|&(it, number)| (it.id, note(it, number)));
        assert_eq!(notes, Vec::from_iter(expected));
    }

    fn log_paths(&self) -> [PathBuf; 2] {
        [0, 1].map(|file| self.data().join(format!("fragments/{file}.notes")))
    }

    fn log_bytes(&self) -> [Vec<u8>; 2] {
        self.log_paths().map(|path| fs::read(path).unwrap())
    }
}

#[test]
fn a_note_lasts_as_long_as_its_fragment_and_a_node_with_no_pack_has_no_log() {
    let (node, [first, second, absent]) = (Fixture::new(), [1, 2, 3].map(pack));
    node.write(&sample(9), true).unwrap();
    node.store.checkpoint();
    assert_eq!(node.extensions(), ["frag"]);
    node.write(&first, true).unwrap();
    node.write_batch(std::slice::from_ref(&second))[0].unwrap();
    assert!(node.keep(&first, 1) && node.keep(&second, 2) && node.keep(&first, 3));
    assert!(!node.keep(&absent, 4));
    let node = node.restart();
    node.assert_notes(&[(&first, 3), (&second, 2)]);

    let holding = node.store.holding(first.id).unwrap();
    node.store.delete_all(&[holding]).unwrap().unwrap();
    node.write(&first, true).unwrap();
    node.assert_notes(&[(&second, 2)]);
}

#[test]
fn a_file_that_turns_up_again_is_reported_after_its_note() {
    let (mut node, pack) = (Fixture::new(), pack(1));
    node.write(&pack, true).unwrap();
    assert!(node.keep(&pack, 1));
    let (path, away) = (node.path(&pack, "frag"), node.data().join("away"));
    for (from, to) in [(&path, &away), (&away, &path)] {
        fs::rename(from, to).unwrap();
        node.look();
    }
    let notices = Vec::from_iter(std::iter::from_fn(|| node.notices.try_recv().ok()));
    let [
        Notice::Gone(_),
        Notice::Notes(notes),
        Notice::Changed { .. },
    ] = &notices[..]
    else {
        panic!("{notices:?}");
    };
    assert_eq!(notes[..], [(pack.id, note(&pack, 1))]);
}

#[test]
fn a_node_that_is_full_keeps_notes_without_end_and_takes_no_pack_that_it_could_not_note() {
    let (node, pack) = (
        Fixture::open(TempDir::new().unwrap(), Some(60_000)),
        pack(1),
    );
    assert!(node.write(&pack, true).is_err());
    let node = Fixture::open(TempDir::new().unwrap(), Some(150_000));
    node.write(&pack, true).unwrap();
    assert!((2..100).any(|number| node.write(&sample(number), true).is_err()));
    let lengths = node.log_bytes().map(|bytes| bytes.len());
    assert!((16_000..16_100).all(|number| node.keep(&pack, number)));
    assert_eq!(node.log_bytes().map(|bytes| bytes.len()), lengths);
    node.restart().assert_notes(&[(&pack, 16_099)]);
}

#[test]
fn a_write_that_is_torn_anywhere_loses_no_note_that_was_kept() {
    let (mut node, [quiet, busy]) = (Fixture::new(), [1, 2].map(pack));
    node.write(&quiet, true).unwrap();
    node.write(&busy, true).unwrap();
    assert!(node.keep(&quiet, 7) && node.keep(&busy, 0));
    for number in 1..30 {
        // The write that follows a start rewrites the other file, and so does each of these.
        node = node.restart();
        let before = node.log_bytes();
        assert!(node.keep(&busy, number));
        let after = node.log_bytes();
        drop(node.store);
        // The file has its first bytes, and its seal only if they are all of the old notes.
        let torn_at = number as usize * 7;
        for ((path, old), mut bytes) in [0, 1]
            .map(|it| format!("data/fragments/{it}.notes"))
            .iter()
            .zip(before)
            .zip(after)
        {
            if bytes != old {
                bytes[torn_at..].copy_from_slice(&old[torn_at..]);
                bytes[10..56].fill(0);
            }
            fs::write(node.root.path().join(path), bytes).unwrap();
        }
        node = Fixture::open(node.root, None);
        node.assert_notes(&[(&quiet, 7), (&busy, number - 1)]);
        assert!(node.keep(&busy, number));
    }
}

#[test]
fn the_log_grows_with_its_notes_and_shrinks_when_their_packs_are_gone() {
    let (node, packs) = (Fixture::new(), Vec::from_iter((1..=60).map(pack)));
    let holdings = Vec::from_iter(packs.iter().map(|it| node.write(it, true).unwrap()));
    assert!(packs.iter().all(|pack| node.keep(pack, 16_000)));
    assert!(node.log_bytes().iter().all(|bytes| bytes.len() > 120_000));
    node.store.delete_all(&holdings[1..]).unwrap().unwrap();
    (0..2).for_each(|_| node.store.checkpoint());
    assert_eq!(node.log_bytes().map(|bytes| bytes.len()), [32 << 10; 2]);
    node.restart().assert_notes(&[(&packs[0], 16_000)]);
}

#[test]
fn damage_costs_only_the_note_that_it_hits_and_a_newer_format_is_left_alone() {
    let (node, [hit, spared]) = (Fixture::new(), [1, 2].map(pack));
    for (pack, number) in [(&hit, 1), (&spared, 2)] {
        node.write(pack, true).unwrap();
        assert!(node.keep(pack, number));
    }
    let [_, active] = node.log_paths();
    alter(&active, |file| file[90] ^= 1);
    let node = node.restart();
    node.assert_notes(&[(&spared, 2)]);

    alter(&active, |file| file[8..10].copy_from_slice(&[2, !2]));
    let (before, node) = (node.log_bytes(), node.restart());
    node.store.checkpoint();
    assert!(!node.store.keeps_notes() && !node.keep(&hit, 3));
    assert!(node.log_bytes() == before);
}
