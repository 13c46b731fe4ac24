//! What a run and its scheme are called.

use planaria_model::units::format_duration;
use planaria_scheme::Scheme;

use super::Run;

const REPLICAS: &str = "replicas";

/// The name of a scheme at this k and d. Whole copies are stored as `d-rs`, and shown as `replicas`.
pub fn scheme_name(scheme: Scheme, k: usize, d: usize) -> &'static str {
    match (scheme, k, d) {
        (Scheme::DRs, 1, 1) => REPLICAS,
        _ => scheme.name(),
    }
}

impl Run {
    /// Its scheme as tables show it.
    pub fn scheme_name(&self) -> &'static str {
        scheme_name(self.scheme, self.k, self.d)
    }

    /// Whether it kept whole copies.
    pub fn is_replicas(&self) -> bool {
        self.scheme_name() == REPLICAS
    }

    /// Whether its repairs started at its threshold, and not by a policy or a period.
    pub fn follows_threshold(&self) -> bool {
        self.policy.is_none() && self.repair_every.is_none()
    }

    /// What took the place of its threshold, such as `under AtSix` or `every 50 s`.
    pub fn rule(&self) -> Option<String> {
        let periodic = |period| format!("every {}", format_duration(period));
        let policy = self.policy.as_ref().map(|name| format!("under {name}"));
        policy.or(self.repair_every.map(periodic))
    }

    /// Its scheme and when it repairs, such as `d-mbr at τ = 6` or `d-mbr every 50 s`.
    pub fn label(&self) -> String {
        let rule = (self.rule()).unwrap_or_else(|| format!("at τ = {}", self.tau));
        format!("{} {rule}", self.scheme_name())
    }
}
