//! What the benchmarks on real processes share.

/// Runs the groups that the command line names, or all of them if it names none.
pub(crate) fn run_groups(groups: &[(&str, fn())]) {
    let words = std::env::args().skip(1);
    let asked = Vec::from_iter(words.filter(|word| !word.starts_with('-')));
    for (name, run) in groups {
        if asked.is_empty() || asked.iter().any(|word| word == name) {
            run();
        }
    }
}
