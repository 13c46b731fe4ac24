//! Making a bucket's and a controller's options give way to those of a put.

use std::borrow::Cow;

use planaria_scheme::Scheme;
use planaria_scheme::internal::Asked;

use super::{BadOptions, Options};

/// The defaults that are passed over where they contradict a put, from the first to give way to the
/// last. A bucket's n, k and d are not dropped but fitted to the put, as the controller's are.
const YIELDING: [&[&str]; 10] = [
    &["group"],
    &["start-chance"],
    &["mixed"],
    &["tau"],
    &["timing"],
    &["rho"],
    &["mu"],
    &["lambda"],
    &["n", "k", "d"],
    &["scheme"],
];

impl Options {
    /// These options, with a bucket's for what they leave out.
    #[doc(hidden)]
    pub fn in_bucket(&self, bucket: &Self) -> Result<Self, BadOptions> {
        let without_copies = bucket.without_copies_for(self);
        let bucket = without_copies.as_ref().unwrap_or(bucket);
        let (own, mut inherited) = (self.to_query(), bucket.to_query());
        inherited.retain(|(key, _)| own.iter().all(|(given, _)| given != key));
        let keys = inherited.iter().map(|&(key, _)| key).collect();
        Ok(Self {
            inherited: keys,
            bucket_params: [bucket.n, bucket.k, bucket.d],
            ..Self::from_pairs(inherited.into_iter().chain(own))?
        })
    }

    /// These options and the `defaults`, less as few defaults as must go for a put to be possible.
    /// Where none is, all that could be blamed are gone, so that the error is about the put.
    pub(super) fn reconcile<'a>(&'a self, defaults: &'a Self) -> (Cow<'a, Self>, Cow<'a, Self>) {
        if let Some(defaults) = defaults.without_copies_for(self) {
            let (own, defaults) = self.reconcile(&defaults);
            return (
                Cow::Owned(own.into_owned()),
                Cow::Owned(defaults.into_owned()),
            );
        }
        let unchanged = (Cow::Borrowed(self), Cow::Borrowed(defaults));
        if self.check_over(defaults).is_ok() {
            return unchanged;
        }
        let mut set = Vec::from_iter(defaults.to_query().into_iter().map(|(key, _)| key));
        set.extend(&self.inherited);
        // Another scheme would ignore the put's group, and that would hide a mistake in it.
        if self.group.is_some() && !self.inherited.contains(&"group") {
            set.retain(|&key| key != "scheme");
        }
        let is_set = |keys: &&[&str]| keys.iter().any(|key| set.contains(key));
        let yielding = Vec::from_iter(YIELDING.into_iter().filter(is_set));
        let mut choices = (1..1_usize << yielding.len()).filter_map(|bits| {
            let chosen = (0..yielding.len()).filter(|place| bits >> place & 1 == 1);
            let keys = chosen.flat_map(|place| yielding[place].iter().copied());
            self.without(defaults, &Vec::from_iter(keys)).ok()
        });
        let found = choices.find(|(own, defaults)| own.check_over(defaults).is_ok());
        let found = found.or_else(|| {
            let mut keys = yielding.concat();
            keys.retain(|&key| key != "scheme");
            self.without(defaults, &keys).ok()
        });
        found.map_or(unchanged, |(own, defaults)| {
            (Cow::Owned(own), Cow::Owned(defaults))
        })
    }

    /// These defaults less their n, k and d, if they are replicas and the `put` names another
    /// scheme. With k = 1, every code would be whole copies too.
    fn without_copies_for(&self, put: &Self) -> Option<Self> {
        let is_replicas = (self.scheme, self.k, self.d) == (Some(Scheme::DRs), Some(1), Some(1));
        let wants_code = put.scheme.is_some_and(|it| it != Scheme::DRs) && put.k != Some(1);
        (is_replicas && wants_code).then(|| Self {
            n: None,
            k: None,
            d: None,
            ..self.clone()
        })
    }

    /// These options and the `defaults`, with the defaults of these keys given up.
    fn without(&self, defaults: &Self, keys: &[&str]) -> Result<(Self, Self), BadOptions> {
        let is_dropped = |key: &&str| keys.contains(key);
        let mut own = self.to_query();
        own.retain(|(key, _)| !(is_dropped(key) && self.inherited.contains(key)));
        let mut usual = defaults.usual_params();
        if keys.contains(&"n") {
            let bucket = Asked {
                params: self.bucket_params,
                ..Asked::default()
            };
            let bucket = bucket.params(usual).map_err(BadOptions::new)?;
            usual = (bucket.n(), bucket.k(), bucket.d());
        }
        let kept = defaults.to_query().into_iter();
        let mut defaults = Self::from_pairs(kept.filter(|(key, _)| !is_dropped(key)))?;
        (defaults.n, defaults.k, defaults.d) = (Some(usual.0), Some(usual.1), Some(usual.2));
        let inherited = self.inherited.clone();
        let own = Self {
            inherited,
            ..Self::from_pairs(own)?
        };
        Ok((own, defaults))
    }

    fn from_pairs(
        pairs: impl IntoIterator<Item = (&'static str, String)>,
    ) -> Result<Self, BadOptions> {
        let pairs = pairs.into_iter().map(|(key, value)| (key.into(), value));
        Self::from_query(&Vec::from_iter(pairs))
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::query;

    /// What a put comes to, or why it is refused.
    fn outcome(controller: &str, bucket: &str, put: &str) -> Result<String, String> {
        let defaults = query(controller).unwrap();
        defaults.check().unwrap();
        let put = query(put).unwrap().in_bucket(&query(bucket).unwrap());
        let outcome = put.and_then(|put| {
            let (design, policy) = put.resolve(&defaults)?;
            put.mixing(&defaults, design, policy)?;
            let least = put.least_stored(&defaults, design.params())?;
            let tau = match policy.auto {
                true => "auto".into(),
                false => design.tau().to_string(),
            };
            Ok(format!(
                "{} {} {tau} {least}",
                design.scheme(),
                design.params()
            ))
        });
        outcome.map_err(|error| error.to_string())
    }

    #[test]
    fn a_default_of_a_controller_or_a_bucket_gives_way_to_a_put() {
        for (default, put, expected) in [
            ("", "scheme=d-rs&n=9&k=6", "d-rs (9,6,8) auto 9"),
            ("n=4", "", "d-mbr (4,2,3) auto 4"),
            ("n=4", "k=5", "d-mbr (7,5,5) auto 7"),
            ("n=9&k=6&d=8&tau=7", "k=5", "d-mbr (9,5,8) 7 9"),
            ("n=9&k=6&d=8&tau=7", "n=6", "d-mbr (6,4,5) auto 6"),
            ("tau=8", "n=20&k=14", "d-mbr (20,14,14) auto 20"),
            ("tau=8", "scheme=d-mbcr", "d-mbcr (12,6,8) 8 12"),
            ("tau=8", "mixed=true", "d-mbr (12,6,10) auto 12"),
            ("mixed=true", "tau=8", "d-mbr (12,6,10) 8 12"),
            ("tau=7&start-chance=11:0.5", "n=9", "d-mbr (9,6,8) 7 9"),
            ("scheme=d-mbcr&group=2", "tau=11", "d-mbcr (12,6,10) 11 12"),
            ("timing=floored", "scheme=c-rs", "c-rs (12,6,10) auto 12"),
            ("scheme=c-mbmr", "k=6&d=6", "d-mbr (12,6,6) auto 12"),
            ("k=6&d=6", "scheme=c-mbmr", "c-mbmr (12,6,7) auto 12"),
            ("lambda=1&mu=2", "rho=3", "d-mbr (12,6,10) auto 12"),
            ("scheme=replicas", "", "d-rs (3,1,1) auto 3"),
            ("scheme=replicas", "n=5", "d-rs (5,1,1) auto 5"),
            (
                "scheme=replicas&tau=2",
                "scheme=d-mbr",
                "d-mbr (12,6,10) auto 12",
            ),
            ("scheme=replicas", "scheme=c-rs&k=1", "c-rs (3,1,1) auto 3"),
            ("min-fragments=11", "n=8", "d-mbr (8,6,7) auto 8"),
        ] {
            let expected = Ok(expected.into());
            assert_eq!(outcome(default, "", put), expected, "{default} {put}");
            assert_eq!(outcome("", default, put), expected, "{default} {put}");
        }
    }

    #[test]
    fn a_refusal_names_what_the_put_gave() {
        for (default, put, expected) in [
            ("tau=10", "n=5&min-fragments=9", "min-fragments is 9"),
            (
                "scheme=d-rs&n=5",
                "tau=9",
                "d-rs at (5,2,4), tau must be from 2 to 4",
            ),
            ("scheme=d-mbcr", "tau=10&group=5", "choose from 1, 2"),
        ] {
            for refusal in [outcome(default, "", put), outcome("", default, put)] {
                let refusal = refusal.unwrap_err();
                assert!(refusal.contains(expected), "{default} {put}: {refusal}");
            }
        }
    }
}
