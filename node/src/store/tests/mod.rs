mod excerpts;
mod journal;
mod notes;
mod small;

use std::fs;
use std::ops::ControlFlow;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use planaria_protocol::{Fragment, Holding, Integrity, Notice};
use tempfile::TempDir;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::{Scanner, Store, WriteError};
use crate::sample::{IN_FIRST_BLOCK, Sample, alter, flip_bit_in_first_block, sample};

/// A store in a folder of its own, and the notices that it gives.
struct Fixture {
    store: Arc<Store>,
    notices: mpsc::Receiver<Notice>,
    inventory: Vec<Fragment>,
    root: TempDir,
}

impl Fixture {
    fn new() -> Self {
        Self::open(TempDir::new().unwrap(), None)
    }

    fn open(root: TempDir, capacity: Option<u64>) -> Self {
        let store = Store::open(&root.path().join("data"), capacity, false).unwrap();
        let subscription = store.subscribe();
        Self {
            store: Arc::new(store),
            notices: subscription.changes,
            inventory: subscription.inventory,
            root,
        }
    }

    fn restart(self) -> Self {
        drop(self.store);
        Self::open(self.root, None)
    }

    fn data(&self) -> PathBuf {
        self.root.path().join("data")
    }

    fn path(&self, sample: &Sample, extension: &str) -> PathBuf {
        let name = format!("fragments/{}.{extension}", sample.id);
        self.data().join(name)
    }

    /// The extensions of all files in the folder, in alphabetical order.
    fn extensions(&self) -> Vec<String> {
        let files = fs::read_dir(self.data().join("fragments")).unwrap();
        let extension = |path: PathBuf| path.extension().unwrap().to_str().unwrap().to_owned();
        let mut found: Vec<_> = files.map(|file| extension(file.unwrap().path())).collect();
        found.sort();
        found
    }

    fn write(&self, sample: &Sample, listed: bool) -> Result<Holding, WriteError> {
        sample.write(&self.store, listed)
    }

    fn read(&self, holding: Holding) -> Vec<Option<Bytes>> {
        let open = self.store.read(holding).unwrap();
        (0..3).map(|stripe| open.block(stripe).unwrap()).collect()
    }

    fn check(&self, sample: &Sample) -> Option<Holding> {
        let go_on = |_| ControlFlow::Continue(());
        self.store.check(sample.id, go_on).unwrap()
    }

    fn identify(&self, holding: Holding, sample: &Sample) {
        let (manifest, stop) = (sample.header.manifest.clone(), CancellationToken::new());
        self.store.identify(holding, manifest, None, &stop).unwrap();
    }

    fn look(&self) {
        Scanner::default().look(&self.store);
    }

    /// Takes the next notice, which must be of this change, and returns the new holding.
    #[track_caller]
    fn expect_change(&mut self, from: Option<Holding>, to: Integrity) -> Holding {
        match self.notices.try_recv() {
            Ok(Notice::Changed { before, after }) => {
                assert_eq!((before, after.integrity), (from, to));
                assert_ne!(from.map(|from| from.copy), Some(after.holding.copy));
                after.holding
            }
            other => panic!("{other:?}"),
        }
    }

    #[track_caller]
    fn expect(&mut self, expected: &[Notice]) {
        let given: Vec<_> = std::iter::from_fn(|| self.notices.try_recv().ok()).collect();
        assert_eq!(format!("{given:?}"), format!("{expected:?}"));
    }
}

impl Store {
    fn mark(&self, holding: Holding, listed: bool) -> bool {
        let mut results = self.mark_all(&[(holding, listed)]).unwrap();
        results.remove(0).unwrap()
    }

    fn delete(&self, holding: Holding) -> std::io::Result<()> {
        self.delete_all(&[holding])?
    }
}

fn gone(holding: Holding) -> Notice {
    Notice::Gone(holding)
}

#[test]
fn a_mark_renames_a_file_and_outlasts_a_restart() {
    let (mut node, sample) = (Fixture::new(), sample(1));
    let holding = node.write(&sample, false).unwrap();
    assert_eq!(node.extensions(), ["aside"]);
    assert!(node.store.mark(holding, true));
    assert_eq!(node.extensions(), ["frag"]);
    assert!(node.store.mark(holding, false));
    node.expect(&[]);

    let mut node = node.restart();
    assert!(!node.inventory[0].listed);
    assert!(!node.store.mark(holding, true));
    assert_eq!(node.extensions(), ["aside"]);
    node.expect(&[gone(holding)]);
}

#[test]
fn a_read_never_fails_because_the_file_is_being_renamed() {
    let (mut node, sample) = (Fixture::new(), sample(1));
    let holding = node.write(&sample, false).unwrap();
    std::thread::scope(|scope| {
        let store = &node.store;
        let marker = scope.spawn(move || (0..2000).all(|turn| store.mark(holding, turn % 2 == 0)));
        while !marker.is_finished() {
            store.read(holding).unwrap();
            Scanner::default().look(store);
        }
        assert!(marker.join().unwrap());
    });
    node.expect(&[]);
}

#[test]
fn a_file_with_a_bad_block_serves_the_others_and_is_sound_again_once_it_verifies() {
    let (mut node, sample) = (Fixture::new(), sample(1));
    let sound = node.write(&sample, true).unwrap();
    flip_bit_in_first_block(&node.path(&sample, "frag"));
    let good = |stripe: usize| Some(sample.blocks[stripe].clone());
    assert_eq!(node.read(sound), [None, good(1), good(2)]);
    node.expect_change(Some(sound), Integrity::Damaged);
    assert_eq!(node.read(sound), [None, good(1), good(2)]);
    assert_eq!(node.check(&sample), None);
    assert!(node.store.read(sound).unwrap().block(3).is_err());
    node.store.delete(sound).unwrap();
    assert_eq!(node.extensions(), ["damaged"]);
    node.expect(&[]);

    let mut node = node.restart();
    let damaged = node.inventory[0];
    assert_eq!(damaged.integrity, Integrity::Damaged);
    flip_bit_in_first_block(&node.path(&sample, "damaged"));
    let verified = node.check(&sample);
    let sound = node.expect_change(Some(damaged.holding), Integrity::Sound);
    assert_eq!(verified, Some(sound));
    assert_eq!(node.extensions(), ["frag"]);
}

#[test]
fn a_read_from_the_cache_gives_only_what_is_good_and_leaves_the_rest_to_one_that_may_wait() {
    let (mut node, sample) = (Fixture::new(), sample(1));
    let sound = node.write(&sample, true).unwrap();
    if !super::cached::is_local(&fs::File::open(node.data()).unwrap()) {
        assert!(node.store.read_cached(sound).is_none());
        return;
    }
    flip_bit_in_first_block(&node.path(&sample, "frag"));
    let open = node.store.read_cached(sound).unwrap();
    let blocks: Vec<_> = (0..4).map(|stripe| open.cached_block(stripe)).collect();
    let good = |stripe: usize| Some(sample.blocks[stripe].clone());
    assert_eq!(blocks, [None, good(1), good(2), None]);
    node.expect(&[]);
    assert_eq!(open.block(0).unwrap(), None);
    node.expect_change(Some(sound), Integrity::Damaged);

    let (second, third) = (self::sample(2), self::sample(3));
    let [holding, _] = [&second, &third].map(|sample| node.write(sample, true).unwrap());
    fs::copy(node.path(&third, "frag"), node.path(&second, "frag")).unwrap();
    assert!(node.store.read_cached(holding).is_none());
}

#[test]
fn a_file_that_is_cut_off_serves_its_blocks_once_it_is_identified() {
    let (node, sample) = (Fixture::new(), sample(1));
    let original = node.write(&sample, true).unwrap();
    alter(&node.path(&sample, "frag"), |file| {
        file[IN_FIRST_BLOCK] ^= 1;
        file.truncate(sample.blocks[0].len() * 5 / 2);
    });
    let mut node = node.restart();
    let headless = node.inventory[0];
    assert_eq!(headless.integrity, Integrity::Headless);
    assert_eq!(node.store.describe(sample.id).unwrap(), None);

    node.identify(headless.holding, &sample);
    let damaged = node.expect_change(Some(headless.holding), Integrity::Damaged);
    assert_eq!((damaged.index, damaged.tag), (original.index, original.tag));
    assert_eq!(
        node.read(damaged),
        [None, Some(sample.blocks[1].clone()), None]
    );
    assert_eq!(node.check(&sample), None);
    let described = node.store.describe(sample.id).unwrap();
    assert_eq!(described, Some((damaged, sample.header)));
    node.store.delete(damaged).unwrap();
    assert!(node.extensions().is_empty());
    node.expect(&[]);
}

#[test]
fn a_file_whose_start_is_damaged_still_describes_itself() {
    let (node, sample) = (Fixture::new(), sample(1));
    node.write(&sample, true).unwrap();
    alter(&node.path(&sample, "frag"), |file| file[..100].fill(0));
    let node = node.restart();
    assert_eq!(node.inventory[0].integrity, Integrity::Damaged);
    let (_, header) = node.store.describe(sample.id).unwrap().unwrap();
    assert_eq!(header, sample.header);
}

#[test]
fn a_file_with_no_good_block_is_kept_until_a_fragment_replaces_it() {
    let (mut node, sample) = (Fixture::new(), sample(1));
    let sound = node.write(&sample, true).unwrap();
    alter(&node.path(&sample, "frag"), |file| file.fill(7));
    node.check(&sample);
    let headless = node.expect_change(Some(sound), Integrity::Headless);
    node.identify(headless, &sample);
    let unreadable = node.expect_change(Some(headless), Integrity::Unreadable);
    node.check(&sample);
    assert_eq!(node.extensions(), ["damaged"]);
    let written = node.write(&sample, false).unwrap();
    assert_eq!(node.extensions(), ["aside"]);
    let (before, after) = (
        Some(unreadable),
        Fragment::new(written, Integrity::Sound, false),
    );
    node.expect(&[Notice::Changed { before, after }]);
}

#[test]
fn a_disk_error_renames_nothing_and_is_retried_with_backoff() {
    let (mut node, sample) = (Fixture::new(), sample(1));
    let sound = node.write(&sample, true).unwrap();
    let (path, away) = (node.path(&sample, "frag"), node.data().join("away"));
    fs::rename(&path, &away).unwrap();
    symlink(&path, &path).unwrap();
    assert!(node.store.read(sound).is_err());
    let unreadable = node.expect_change(Some(sound), Integrity::Unreadable);
    assert_eq!(node.extensions(), ["frag"]);

    let start = Instant::now();
    let due = |node: &Fixture, second| {
        let now = start + Duration::from_secs(second);
        !node.store.take_due(now, Duration::from_secs(6)).is_empty()
    };
    let tries: Vec<_> = (1..20).filter(|&second| due(&node, second)).collect();
    assert_eq!(tries, [1, 3, 7, 13, 19]);

    fs::rename(away, path).unwrap();
    node.check(&sample);
    node.expect(&[
        gone(sound),
        Notice::Changed {
            before: Some(unreadable),
            after: Fragment::new(
                node.store.holding(sample.id).unwrap(),
                Integrity::Sound,
                true,
            ),
        },
    ]);
    assert!(!due(&node, 100));
}

#[test]
fn files_of_a_newer_format_become_strays_when_replaced_and_overwrite_no_other() {
    let (mut node, sample) = (Fixture::new(), sample(1));
    let mut sound = node.write(&sample, true).unwrap();
    for strays in 1..=2 {
        let newer = |file: &mut Vec<u8>| file[8..12].copy_from_slice(&[9, 0, !9, !0]);
        alter(&node.path(&sample, "frag"), newer);
        node.check(&sample);
        let unreadable = node.expect_change(Some(sound), Integrity::Unreadable);
        sound = node.write(&sample, true).unwrap();
        node.expect(&[Notice::Strays(strays), gone(unreadable)]);
    }
    assert_eq!(node.extensions(), ["frag", "stray", "stray"]);
    assert_eq!(node.restart().store.subscribe().strays, 2);
}

#[test]
fn a_wrong_name_or_a_second_file_of_an_object_makes_a_stray() {
    let (node, sample, other) = (Fixture::new(), sample(1), sample(2));
    node.write(&sample, false).unwrap();
    let aside = node.path(&sample, "aside");
    for copy in [
        node.path(&sample, "frag"),
        node.path(&other, "frag"),
        aside.with_file_name("copy.frag"),
        aside.with_extension("txt"),
        aside.with_extension("part"),
    ] {
        fs::copy(&aside, copy).unwrap();
    }
    alter(&node.path(&sample, "frag"), |file| file.truncate(100));
    let node = node.restart();
    assert_eq!(
        node.extensions(),
        ["aside", "stray", "stray", "stray", "txt"]
    );
    assert_eq!(node.inventory[0].integrity, Integrity::Sound);
    assert_eq!(node.store.subscribe().strays, 3);
}

#[test]
fn a_rename_overwrites_no_file_that_has_just_turned_up() {
    let (mut node, sample) = (Fixture::new(), sample(1));
    let holding = node.write(&sample, false).unwrap();
    fs::write(node.path(&sample, "frag"), "somebody's").unwrap();
    assert!(node.store.mark(holding, true));
    assert_eq!(node.extensions(), ["frag", "stray"]);
    node.expect(&[Notice::Strays(1)]);
}

#[test]
fn files_that_go_and_come_are_reported() {
    let (mut node, sample) = (Fixture::new(), sample(1));
    let holding = node.write(&sample, true).unwrap();
    let (path, stray) = (node.path(&sample, "frag"), node.path(&sample, "stray"));
    fs::rename(&path, &stray).unwrap();
    node.look();
    node.expect(&[gone(holding), Notice::Strays(1)]);
    fs::rename(&stray, &path).unwrap();
    node.look();
    assert!(matches!(node.notices.try_recv(), Ok(Notice::Strays(0))));
    node.expect_change(None, Integrity::Sound);
    let later = Instant::now() + Duration::from_secs(1);
    assert_eq!(node.store.take_due(later, Duration::MAX), [sample.id]);
}

#[test]
fn while_the_folder_is_swapped_nothing_is_written_or_condemned() {
    let (mut node, sample, other) = (Fixture::new(), sample(1), sample(2));
    let holding = node.write(&sample, true).unwrap();
    let (data, away) = (node.data(), node.root.path().join("away"));
    fs::rename(&data, &away).unwrap();
    fs::create_dir_all(data.join("fragments")).unwrap();
    assert!(node.write(&other, true).is_err());
    node.look();
    let notice = format!("{:?}", node.notices.try_recv());
    assert!(
        notice.contains("another folder has taken its place"),
        "{notice}"
    );
    assert_eq!(node.store.free(), 0);
    assert!(node.write(&other, true).is_err() && node.store.delete(holding).is_err());
    assert!(node.store.mark_all(&[(holding, false)]).is_err());
    assert!(node.read(holding).iter().all(Option::is_some));
    assert!(node.extensions().is_empty());

    fs::remove_dir_all(&data).unwrap();
    fs::rename(away, data).unwrap();
    assert_eq!(node.extensions(), ["frag"]);
    node.look();
    node.expect(&[Notice::StoreFault(None)]);
    assert!(node.store.subscribe().inventory[0].listed);
    assert!(node.store.mark(holding, false));
    assert_eq!(node.extensions(), ["aside"]);
}

#[test]
fn a_folder_that_comes_back_as_a_copy_is_taken_back() {
    let (mut node, kept, lost) = (Fixture::new(), sample(1), sample(2));
    let holdings = [&kept, &lost].map(|sample| node.write(sample, true).unwrap());
    let backup = fs::read(node.path(&kept, "frag")).unwrap();
    fs::remove_dir_all(node.data()).unwrap();
    node.look();
    assert!(node.store.read(holdings[0]).is_err());
    assert!(matches!(
        node.notices.try_recv(),
        Ok(Notice::StoreFault(Some(_)))
    ));

    fs::create_dir_all(node.data().join("fragments")).unwrap();
    fs::write(node.path(&kept, "frag"), backup).unwrap();
    node.look();
    node.expect(&[Notice::StoreFault(None), gone(holdings[1])]);
    assert_eq!(node.check(&kept), Some(holdings[0]));
}

#[test]
fn the_bytes_on_disk_are_those_of_the_fragment_files_blocks() {
    let (node, samples) = (Fixture::new(), [1, 2, 3].map(sample));
    let assert_right = |node: &Fixture| {
        let paths = samples
            .iter()
            .flat_map(|it| ["frag", "aside", "damaged"].map(|e| node.path(it, e)));
        let blocks: u64 = paths.flat_map(fs::metadata).map(|it| it.blocks()).sum();
        assert!(blocks > 0);
        assert_eq!(node.store.on_disk(), blocks * 512);
    };
    node.write(&samples[0], true).unwrap();
    let batched = node.write_batch(&samples[1..]);
    node.write(&samples[0], true).unwrap();
    assert_right(&node);
    node.store.delete(batched[0].unwrap()).unwrap();
    assert_right(&node);
    // A hole makes the file longer, and takes no block.
    let path = node.path(&samples[0], "frag");
    alter(&path, |file| file.extend([1; 10_000]));
    let file = fs::File::options().write(true).open(path).unwrap();
    file.set_len(1 << 20).unwrap();
    node.check(&samples[0]);
    assert_right(&node);
    assert_right(&node.restart());
}

#[tokio::test]
async fn a_disk_that_hangs_is_a_fault_until_it_answers() {
    let (mut node, stop) = (Fixture::new(), CancellationToken::new());
    let (hung, is_hung) = std::sync::mpsc::channel();
    let (answer, answered) = std::sync::mpsc::channel::<()>();
    let store = node.store.clone();
    std::thread::spawn(move || {
        let _rename_that_hangs = store.take_turn();
        hung.send(()).unwrap();
        let _ = answered.recv();
    });
    is_hung.recv().unwrap();
    let watch = crate::watch::run(node.store.clone(), Duration::from_millis(2), &stop);
    let observe = async {
        let notice = format!("{:?}", node.notices.recv().await);
        assert!(notice.contains("has not answered"), "{notice}");
        assert_eq!(node.store.free(), 0);
        drop(answer);
        assert!(matches!(
            node.notices.recv().await,
            Some(Notice::StoreFault(None))
        ));
        stop.cancel();
    };
    let both = async { tokio::join!(watch, observe) };
    tokio::time::timeout(Duration::from_secs(60), both)
        .await
        .unwrap();
}

#[test]
fn a_store_takes_all_that_it_says_is_free_and_no_more_than_its_capacity() {
    fn bytes_on_disk(path: &Path) -> u64 {
        let inside = fs::read_dir(path).into_iter().flatten();
        let inside: u64 = inside
            .map(|file| bytes_on_disk(&file.unwrap().path()))
            .sum();
        inside + fs::metadata(path).unwrap().blocks() * 512
    }
    // The largest holds enough files to make its folder grow.
    for capacity in [100_000, 123_456, 1_500_000] {
        let node = Fixture::open(TempDir::new().unwrap(), Some(capacity));
        fs::write(node.data().join("key"), "a key").unwrap();
        fs::write(node.data().join("cluster"), "a record").unwrap();
        fs::write(node.data().join("fragments/old.stray"), [1; 20_000]).unwrap();
        node.look();
        let (free_at_first, mut stored) = (node.store.free(), Vec::new());
        for sample in (0..=u8::MAX).map(sample) {
            let manifest = &sample.header.manifest;
            let fits = manifest.code().fragment_file_bytes(manifest.size()) <= node.store.free();
            match node.write(&sample, true) {
                Ok(holding) => stored.push(holding),
                Err(error) => {
                    assert!(!fits && error.to_string().contains("at its capacity"));
                    break;
                }
            }
        }
        let taken = bytes_on_disk(&node.data());
        assert!((capacity - 30_000..=capacity).contains(&taken), "{taken}");
        stored.iter().for_each(|&h| node.store.delete(h).unwrap());
        assert!(free_at_first - node.store.free() <= bytes_on_disk(&node.data()) - 20_000);
    }
}
