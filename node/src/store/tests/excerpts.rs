//! Reading a few bytes of a fragment file.

use planaria_coding::internal::Excerpt;

use super::*;

#[test]
fn excerpts_are_read_only_from_within_the_very_file_that_was_asked_for() {
    let (node, sample) = (Fixture::new(), sample(1));
    let holding = node.write(&sample, true).unwrap();
    let file = fs::read(node.path(&sample, "frag")).unwrap();
    let read = |holding, excerpts: &[(u64, u32)]| {
        let excerpts = Vec::from_iter(excerpts.iter().map(|it| Excerpt::of_bytes(it.0, it.1)));
        let from_disk = node.store.excerpts(holding, &excerpts);
        let cached = node.store.cached_excerpts(holding, &excerpts);
        assert!(cached.is_none() || cached == from_disk);
        from_disk
    };
    let expected = [&file[40..50], &file[12..15]].concat();
    assert_eq!(read(holding, &[(40, 10), (12, 3)]), Some(expected));
    for outside in [(file.len() as u64, 1), (u64::MAX, 1), (0, u32::MAX)] {
        assert_eq!(read(holding, &[(0, 1), outside]), None);
    }
    let copy = holding.copy ^ 1;
    assert_eq!(read(Holding { copy, ..holding }, &[(12, 3)]), None);
}
