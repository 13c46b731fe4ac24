//! Batches, checkpoints and replays. A restart here is a crash, since it makes no checkpoint.

use super::*;
use crate::sample::fragment;
use crate::store::Unwritten;

impl Fixture {
    pub(super) fn write_batch(&self, samples: &[Sample]) -> Vec<Option<Holding>> {
        let unwritten = |sample: &Sample| Unwritten {
            header: sample.header.clone(),
            blocks: sample.blocks.iter().map(|block| block.to_vec()).collect(),
        };
        let batch = Vec::from_iter(samples.iter().map(unwritten));
        self.store.write_batch(&Vec::from_iter(&batch))
    }

    fn segment(&self) -> PathBuf {
        let files = fs::read_dir(self.data().join("fragments")).unwrap();
        let mut paths = files.map(|file| file.unwrap().path());
        (paths.find(|path| path.extension().unwrap() == "journal")).unwrap()
    }

    fn has_sound(&self, sample: &Sample) -> bool {
        let described = self.store.describe(sample.id).unwrap();
        self.check(sample).is_some() && described.unwrap().1 == sample.header
    }
}

#[test]
fn a_batch_gives_ordinary_files_and_a_checkpoint_leaves_only_those() {
    let (mut node, samples) = (Fixture::new(), [1, 2].map(sample));
    assert!(node.write_batch(&samples).iter().all(Option::is_some));
    assert!(node.store.is_journaling());
    node.look();
    assert_eq!(node.extensions(), ["aside", "aside", "journal"]);
    node.store.checkpoint();
    assert!(!node.store.is_journaling());
    assert_eq!(node.extensions(), ["aside", "aside"]);
    assert!(samples.iter().all(|sample| node.has_sound(sample)));
    node.expect(&[]);
}

#[test]
fn a_batch_leaves_out_wrong_bytes_and_second_fragments_of_an_object() {
    let (node, mut wrong) = (Fixture::new(), sample(3));
    let first = node.write(&sample(1), true).unwrap();
    wrong.blocks.swap(0, 1);
    let batch = [fragment(1, 2, 3), sample(2), fragment(2, 2, 3), wrong];
    let stored = node.write_batch(&batch);
    assert!(matches!(stored[..], [None, Some(_), None, None]));
    assert_eq!(node.check(&sample(1)), Some(first));
    let node = node.restart();
    assert_eq!(node.extensions(), ["aside", "frag"]);
    assert!(node.has_sound(&sample(1)) && node.has_sound(&sample(2)));
}

#[test]
fn a_replay_restores_files_that_are_missing_or_torn_and_keeps_their_marks() {
    let (node, samples) = (Fixture::new(), [1, 2, 3, 4].map(sample));
    // These are enough to make the segment grow.
    let others = Vec::from_iter((5..45).map(sample));
    others
        .chunks(7)
        .for_each(|some| drop(node.write_batch(some)));
    let holdings = node.write_batch(&samples);
    assert!(node.store.mark(holdings[1].unwrap(), true));
    fs::remove_file(node.path(&samples[0], "aside")).unwrap();
    alter(&node.path(&samples[1], "frag"), Vec::clear);
    flip_bit_in_first_block(&node.path(&samples[2], "aside"));
    let node = node.restart();
    assert!(samples.iter().chain(&others).all(|s| node.has_sound(s)));
    assert!(node.path(&samples[1], "frag").exists());
    assert_eq!(node.extensions().len(), 44);
}

#[test]
fn a_replay_undoes_no_delete_and_no_replacement_and_overwrites_no_other_file() {
    let (node, samples) = (Fixture::new(), [1, 2, 3].map(sample));
    let holdings = node.write_batch(&samples);
    node.store.delete(holdings[0].unwrap()).unwrap();
    let replacement = fragment(2, 2, 3);
    node.write(&replacement, false).unwrap();
    node.write(&sample(4), false).unwrap();
    fs::rename(
        node.path(&sample(4), "aside"),
        node.path(&samples[2], "aside"),
    )
    .unwrap();
    let node = node.restart();
    assert_eq!(node.extensions(), ["aside", "aside", "stray"]);
    assert!(node.has_sound(&replacement) && node.has_sound(&samples[2]));
}

/// A segment of this format, which every later version must replay, and where each record's file
/// ends. Format 2 has these marks.
fn segment_in_format(format: u8, samples: &[Sample], marks: &[u8]) -> (Vec<u8>, Vec<usize>) {
    let (node, marker) = (Fixture::new(), b"a marker");
    let mut bytes = [&b"PLANJRNL"[..], &[format, !format], marker].concat();
    let mut ends = Vec::new();
    for (number, sample) in samples.iter().enumerate() {
        node.write(sample, false).unwrap();
        let file = fs::read(node.path(sample, "aside")).unwrap();
        bytes.extend([&marker[..], &(file.len() as u32).to_le_bytes(), &file].concat());
        ends.push(bytes.len());
        bytes.extend(marks.get(number));
    }
    (bytes, ends)
}

fn segment_of(samples: &[Sample]) -> (Vec<u8>, Vec<usize>) {
    segment_in_format(1, samples, &[])
}

#[test]
fn a_segment_is_written_in_format_2_and_its_marks_are_replayed() {
    let (node, samples) = (Fixture::new(), [1, 2, 3].map(sample));
    let holdings = Vec::from_iter(node.write_batch(&samples).into_iter().flatten());
    holdings
        .iter()
        .for_each(|&it| assert!(node.store.mark(it, true)));
    assert!(node.store.mark(holdings[2], false));
    let written = fs::read(node.segment()).unwrap();
    let (mut expected, ends) = segment_in_format(2, &samples, b"LL\0");
    for at in [10, 18, ends[0] + 1, ends[1] + 1] {
        expected[at..at + 8].copy_from_slice(&written[10..18]);
    }
    assert!(written.starts_with(&expected));

    // A power cut loses one file, and another's rename.
    fs::remove_file(node.path(&samples[0], "frag")).unwrap();
    let [listed, unlisted] = ["frag", "aside"].map(|it| node.path(&samples[1], it));
    fs::rename(listed, unlisted).unwrap();
    let node = node.restart();
    assert_eq!(node.extensions(), ["aside", "frag", "frag"]);
    assert!(node.path(&samples[2], "aside").exists());
}

#[test]
fn damage_to_a_mark_costs_no_fragment_and_the_segment_is_kept() {
    let samples = [1, 2].map(sample);
    let (segment, _) = segment_in_format(2, &samples, b"?L");
    assert_eq!(replayed(&segment, &samples), (vec![true, true], true));
}

#[test]
fn a_delete_erases_every_record_of_its_object() {
    let node = Fixture::new();
    let holdings = node.write_batch(&[sample(1), fragment(1, 2, 3)]);
    node.store.delete(holdings[0].unwrap()).unwrap();
    assert!(node.restart().extensions().is_empty());
}

/// Which of the samples a node has after it has replayed this segment, and whether it kept that.
fn replayed(segment: &[u8], samples: &[Sample]) -> (Vec<bool>, bool) {
    let node = Fixture::new();
    fs::write(node.data().join("fragments/left.journal"), segment).unwrap();
    let node = node.restart();
    let sound = Vec::from_iter(samples.iter().map(|sample| node.has_sound(sample)));
    let others = node.extensions().split_off(node.inventory.len());
    assert!(others.is_empty() || others == ["stray"], "{others:?}");
    (sound, !others.is_empty())
}

#[test]
fn a_segment_that_is_cut_off_gives_its_whole_records_and_is_kept_if_one_is_torn() {
    let samples = [1, 2].map(sample);
    let (whole, ends) = segment_of(&samples);
    let clean = [0, 18, ends[0], ends[1]];
    for cut in clean
        .into_iter()
        .chain([5, 28, 500, ends[0] - 20, ends[1] - 20])
    {
        let sound = Vec::from_iter(ends.iter().map(|&end| end <= cut));
        for zeros in [0, whole.len()] {
            let torn = [&whole[..cut], &vec![0; zeros]].concat();
            let expected = (sound.clone(), !clean.contains(&cut));
            assert_eq!(replayed(&torn, &samples), expected, "cut at {cut}");
        }
    }
}

#[test]
fn damage_to_a_record_costs_no_other_and_the_segment_is_kept() {
    let samples = [1, 2, 3].map(sample);
    let (whole, ends) = segment_of(&samples);
    // These are in the second record's marker, its length and its first block.
    for at in [0, 8, 10, 12 + IN_FIRST_BLOCK] {
        let mut damaged = whole.clone();
        damaged[ends[0] + at] ^= 1;
        let expected = (vec![true, false, true], true);
        assert_eq!(replayed(&damaged, &samples), expected, "byte {at}");
    }
}

#[test]
fn a_segment_of_a_newer_format_is_kept_and_does_not_stop_the_node() {
    let node = Fixture::new();
    node.write_batch(&[sample(1)]);
    alter(&node.segment(), |file| (file[8], file[9]) = (3, !3));
    let node = node.restart();
    assert_eq!(node.extensions(), ["aside", "journal"]);
    assert!(node.has_sound(&sample(1)));
}

#[test]
fn a_disk_that_is_plugged_in_again_is_replayed() {
    let (node, samples) = (Fixture::new(), [1, 2, 3].map(sample));
    node.write_batch(&samples[..2]);
    let (folder, away) = (node.data().join("fragments"), node.data().join("away"));
    let kept = [node.segment(), node.path(&samples[0], "aside")];
    fs::rename(&folder, &away).unwrap();
    assert_eq!(node.write_batch(&samples[2..]), [None]);
    fs::create_dir(folder).unwrap();
    for path in kept {
        fs::copy(away.join(path.file_name().unwrap()), path).unwrap();
    }
    node.look();
    assert!(node.write_batch(&samples[2..])[0].is_some());
    assert!(samples.iter().all(|sample| node.has_sound(sample)));
    assert_eq!(node.extensions(), ["aside", "aside", "aside", "journal"]);
}

#[test]
fn a_journal_counts_towards_the_capacity_and_is_not_begun_with_little_room() {
    let tight = Fixture::open(TempDir::new().unwrap(), Some(8 << 20));
    assert_eq!(tight.write_batch(&[sample(1)]), [None]);
    assert!(tight.extensions().is_empty());

    let node = Fixture::open(TempDir::new().unwrap(), Some(40 << 20));
    node.write_batch(&[sample(1)]);
    let (free, length) = (node.store.free(), node.segment().metadata().unwrap().len());
    node.store.checkpoint();
    assert_eq!(node.store.free(), free + length);
}
