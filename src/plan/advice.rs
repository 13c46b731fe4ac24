//! What `plan` tells a user to do.

use planaria_model::units::{format_duration, format_number, format_size};
use planaria_model::{Mix, Relaxations};
use planaria_scheme::Scheme;

use super::offer::Offer;
use crate::text;

/// The designs of a plan, of which the first is recommended.
pub(super) struct Verdict<'a> {
    /// The best of each scheme, and at least one.
    pub offers: Vec<Offer<'a>>,
    pub baseline: Option<Offer<'a>>,
    pub copies: Option<Offer<'a>>,
}

impl Verdict<'_> {
    /// The schemes of the other offers that tie with the first.
    pub(super) fn ties(&self) -> Vec<Scheme> {
        let others = self.offers.iter().skip(1);
        let tied = others.filter(|it| it.ties_with(&self.offers[0]));
        tied.map(|it| it.design().scheme()).collect()
    }

    /// The flags of the first offer, which has the chances of `mix`, and how it compares.
    pub(super) fn text(&self, mix: &Mix) -> String {
        let best = &self.offers[0];
        let mut flags = best.flags();
        if !mix.start_chances.is_empty() {
            flags += &format!(" --start-chance {:.6}", mix.start_chances);
        }
        let mut sentences = vec![format!("It gives {}.", best.figures())];
        sentences.extend(best.unreadable());
        let none = "No eager Reed–Solomon design keeps to these limits.";
        if let Some((bytes, size)) = best.kept {
            let objects = text::plural((bytes as u64).div_ceil(size) as usize, "object");
            let bytes = format_size(bytes as u64);
            sentences.insert(0, format!("It keeps {bytes}, which is about {objects}."));
            let beside =
                |name, other: &Option<Offer>| Some(compare_bytes(best, name, other.as_ref()?));
            sentences.push(beside("eager Reed–Solomon", &self.baseline).unwrap_or(none.into()));
            let none = "No number of whole copies keeps to these limits.";
            sentences.push(beside("whole copies", &self.copies).unwrap_or(none.into()));
        } else {
            let baseline = self.baseline.as_ref();
            sentences.push(baseline.map_or(none.into(), |it| compare_traffic(best, it)));
        }
        let tied = Vec::from_iter(self.ties().into_iter().map(Scheme::name));
        if !tied.is_empty() {
            sentences.push(format!("It ties with {}.", tied.join(", ")));
        }
        format!("Use {flags}\n{}", text::hang("", &sentences.join(" ")))
    }
}

fn compare_traffic(best: &Offer, baseline: &Offer) -> String {
    let grace = baseline.grace().map(format_duration);
    let params = baseline.design().params();
    match (best.saving_over(baseline), grace) {
        (None, Some(grace)) => {
            format!("Eager Reed–Solomon with a grace of {grace} repairs nothing on this trace.")
        }
        (None, None) => {
            "The cheapest eager Reed–Solomon loses the file before it can repair it.".into()
        }
        (Some(saving), grace) => format!(
            "That is {} the best eager Reed–Solomon within the same limits (n = {}, k = {}{}: {}).",
            match saving {
                0.0 => "a tie with".into(),
                ..0.0 => format!("{:.1}% more traffic than", -100.0 * saving),
                _ => format!("{:.1}% less traffic than", 100.0 * saving),
            },
            params.n(),
            params.k(),
            grace.map(|it| format!(", grace {it}")).unwrap_or_default(),
            baseline.figures()
        ),
    }
}

/// How what `best` keeps compares with what the `other`, of this `name`, does.
fn compare_bytes(best: &Offer, name: &str, other: &Offer) -> String {
    let bytes = |it: &Offer| it.kept.map_or(0.0, |(bytes, _)| bytes);
    let comparison = match best.ties_with(other) {
        true => "a tie with".into(),
        false => format!("{} times", format_number(bytes(best) / bytes(other), 2)),
    };
    let (kept, flags) = (format_size(bytes(other) as u64), other.flags());
    format!("That is {comparison} the {kept} of {name} ({flags}).")
}

/// A duration as a flag takes it.
pub(super) fn typed(seconds: f64) -> String {
    format_duration(seconds).replace(' ', "")
}

/// An overhead rounded up, so that it works as it is typed.
pub(super) fn enough_overhead(overhead: f64) -> f64 {
    (overhead * 1e3 - 1e-10).ceil() / 1e3
}

/// An MTTDL rounded down, so that it works as it is typed.
pub(super) fn reachable_mttdl(seconds: f64) -> String {
    typed(seconds * 0.995)
}

/// Each way to make a design fit, by the model alone.
pub(super) fn ways_out(relaxations: Relaxations) -> Option<String> {
    let ways = [
        (relaxations.nodes).map(|nodes| format!("raise --nodes to {nodes}")),
        (relaxations.max_overhead)
            .map(|overhead| format!("raise --max-overhead to {}", enough_overhead(overhead))),
        (relaxations.min_mttdl)
            .map(|mttdl| format!("lower --min-mttdl to {}", reachable_mttdl(mttdl.seconds()))),
    ];
    (ways.into_iter().flatten()).reduce(|all, next| format!("{all}, or {next}"))
}
