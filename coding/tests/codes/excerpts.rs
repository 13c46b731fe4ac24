//! Reading a few bytes from the fragments that hold them plainly, and checking them by leaf hashes.

use std::ops::Range;

use planaria_coding::internal::{Excerpt, LeafHashes, Located, by_stripe};
use planaria_coding::{Code, Held};
use planaria_scheme::Scheme;

use crate::support::{Object, design, except, noise, sample_codes, small_code};

/// An object's fragment files, as nodes would answer from them.
struct Files {
    object: Object,
    held: Vec<Held>,
    files: Vec<Vec<u8>>,
}

impl Files {
    fn of(object: Object) -> Self {
        let indices = object.indices();
        Self {
            held: object.held(&indices),
            files: indices.iter().map(|&index| object.file(index)).collect(),
            object,
        }
    }

    fn holders(&self) -> Vec<&Held> {
        self.held.iter().collect()
    }

    fn answers(&self, located: &[Located]) -> Vec<u8> {
        let mut answers = Vec::new();
        for &(holder, excerpt) in located {
            let stored = &self.files[holder][excerpt.start() as usize..][..excerpt.length()];
            excerpt.answer(stored, &mut answers);
        }
        let expected = located.iter().map(|(_, excerpt)| excerpt.answer_bytes());
        assert_eq!(answers.len(), expected.sum());
        answers
    }

    /// The answers that give a stripe's hashes, and what makes the hashes of them.
    fn hashed(&self, stripe: u64) -> (Vec<u8>, impl Fn(&[u8]) -> Option<LeafHashes>) {
        let manifest = &self.object.manifest;
        let located = LeafHashes::locate(manifest, stripe, &self.holders()).unwrap();
        (self.answers(&located), move |answers: &[u8]| {
            LeafHashes::from_answers(manifest, stripe, located.iter().map(|it| it.1), answers)
        })
    }

    fn leaves(&self, stripe: u64, wanted: Range<usize>) -> Vec<u8> {
        let manifest = &self.object.manifest;
        let located = LeafHashes::locate_leaves(manifest, stripe, &self.holders(), wanted);
        self.answers(&located.unwrap())
    }
}

fn seeded_ranges(size: usize, count: usize) -> Vec<Range<usize>> {
    let numbers = noise(size as u64, 8 * count);
    let range = |[a, b, c, d, e, f, ..]: [u8; 8]| {
        let start = u32::from_le_bytes([a, b, c, d]) as usize % size;
        start..size.min(start + 1 + usize::from(u16::from_le_bytes([e, f])) % 20_000)
    };
    let ranges = numbers.as_chunks().0.iter().copied().map(range);
    ranges.chain([0..size, size - 1..size]).collect()
}

#[test]
fn every_code_has_every_range_plainly_and_its_leaf_hashes_vouch_for_it() {
    let replicas = small_code(design(Scheme::DRs, (3, 1, 1), 2));
    for code in sample_codes().into_iter().chain([replicas]) {
        // Pieces are under a chunk, a whole number of chunks or leaves, and several leaves and a bit.
        for symbol_bytes in [2, 256, 1024, 2048, 8192, 9002] {
            let code = code.with_symbol_bytes(symbol_bytes).unwrap();
            if code.stripe_bytes() < 1 << 20 {
                assert_every_range_is_read(&Files::of(Object::small_of(&code)));
            }
        }
    }
}

fn assert_every_range_is_read(files: &Files) {
    let (manifest, data) = (&files.object.manifest, &files.object.data);
    let stripes: Vec<_> = data.chunks(manifest.code().stripe_bytes()).collect();
    let hashes_of = |(stripe, data): (u64, &&[u8])| {
        let (answers, assemble) = files.hashed(stripe);
        let of_stripe = LeafHashes::of_stripe(manifest, stripe, data);
        [assemble(&answers).unwrap(), of_stripe.unwrap()]
    };
    let hashes: Vec<_> = (0..).zip(&stripes).map(hashes_of).collect();
    for range in seeded_ranges(data.len(), 8) {
        let stored = range.start as u64..range.end as u64;
        let located = Excerpt::locate(manifest, &files.holders(), stored.clone()).unwrap();
        assert!(
            files.answers(&located) == data[range],
            "{:?}",
            manifest.code()
        );
        for (stripe, wanted) in by_stripe(manifest, stored) {
            let leaves = files.leaves(stripe, wanted.clone());
            for hashes in &hashes[stripe as usize] {
                let within = hashes.check(manifest, stripe, wanted.clone(), &leaves);
                assert!(leaves[within.unwrap()] == stripes[stripe as usize][wanted.clone()]);
            }
        }
    }
}

#[test]
fn no_byte_of_any_answer_can_be_changed_or_left_out() {
    let code = small_code(design(Scheme::DMbr, (4, 2, 3), 3));
    let files = Files::of(Object::small_of(&code.with_symbol_bytes(3000).unwrap()));
    let (manifest, wanted) = (&files.object.manifest, 8000..9100);
    let ((answers, assemble), leaves) = (files.hashed(0), files.leaves(0, wanted.clone()));
    let hashes = assemble(&answers).unwrap();
    let check = |stripe, leaves: &[u8]| hashes.check(manifest, stripe, wanted.clone(), leaves);
    let flipped = |bytes: &[u8], at: usize| {
        let mut bytes = bytes.to_vec();
        bytes[at] ^= 1;
        bytes
    };
    for at in 0..answers.len() {
        assert!(assemble(&flipped(&answers, at)).is_none() && assemble(&answers[..at]).is_none());
    }
    assert!(check(0, &leaves).is_some());
    for at in (0..leaves.len()).step_by(7) {
        assert!(check(0, &flipped(&leaves, at)).is_none() && check(0, &leaves[..at]).is_none());
    }
    assert!(LeafHashes::of_stripe(manifest, 1, &files.object.data[..15_000]).is_none());
}

#[test]
fn only_a_replica_can_stand_in_for_a_holder_that_is_away_or_was_repaired_functionally() {
    let can_do_without_the_first = |code: &Code, is_repaired| {
        let mut object = Object::small_of(code);
        let (all, first) = (object.indices(), [object.indices()[0]]);
        if is_repaired {
            object.repair(&except(&all, &first), &first, 1);
        }
        let held = object.held(&all[usize::from(!is_repaired)..]);
        Excerpt::locate(&object.manifest, &Vec::from_iter(&held), 0..1).is_some()
    };
    let code = |scheme, params| small_code(design(scheme, params, 3));
    assert!(can_do_without_the_first(
        &code(Scheme::DRs, (4, 1, 1)),
        false
    ));
    assert!(!can_do_without_the_first(
        &code(Scheme::DRs, (4, 2, 2)),
        false
    ));
    assert!(can_do_without_the_first(
        &code(Scheme::DMbr, (4, 2, 3)),
        true
    ));
    assert!(!can_do_without_the_first(
        &code(Scheme::CMsmr, (4, 2, 3)),
        true
    ));
}

#[test]
fn bytes_past_the_end_are_nowhere() {
    let files = Files::of(Object::small(design(Scheme::DRs, (4, 2, 2), 3)));
    let (manifest, holders) = (&files.object.manifest, files.holders());
    assert!(Excerpt::locate(manifest, &holders, 0..manifest.size() + 1).is_none());
    assert!(LeafHashes::locate_leaves(manifest, 2, &holders, 0..1).is_none());
    assert!(LeafHashes::of_stripe(manifest, 2, &[]).is_none());
}
