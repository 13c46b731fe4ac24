//! Why τ* is what it is, in words. Enumeration has already found it; the propositions explain it.

use planaria_model::{Choice, Conditions, Mix, Prediction, Regimes, Timing, units};
use planaria_scheme::{Design, Params, Scheme, Strategy};

/// A figure inside a sentence.
pub(super) fn figure(value: f64) -> String {
    units::format_number(value, 3)
}

/// Why `choice` was made, given the threshold that is `cheapest` when there is no floor.
pub(super) fn threshold(choice: &Choice, cheapest: &Prediction, conditions: &Conditions) -> String {
    let (chosen, tau) = (&choice.prediction, choice.prediction.design.tau());
    if !choice.meets_floor {
        return format!(
            "No τ meets the floor. The safest is {tau}, with an MTTDL of {}.",
            chosen.mttdl
        );
    }
    let why = why_cheapest(cheapest.design, conditions);
    if chosen.design == cheapest.design {
        return format!("τ* = {tau}. {why}");
    }
    format!(
        "τ* = {tau}, set by the floor, at {} times the traffic of τ = {}, which lasts only {}. \
         Without the floor: {why}",
        figure(chosen.rate / cheapest.rate),
        cheapest.design.tau(),
        cheapest.mttdl
    )
}

/// What the cheapest `mix` gains over the best `plain` threshold. It leads into that one's reason.
pub(super) fn mix(mix: &Mix, plain: &Prediction) -> String {
    if mix.start_chances.is_empty() {
        return "No mix does better than one threshold. ".into();
    }
    format!(
        "--tau {} --start-chance {:.6} just meets the floor, with the same storage as τ = {} and {}% \
         less traffic. Without mixing: ",
        mix.prediction.design.tau(),
        mix.start_chances,
        plain.design.tau(),
        figure(100.0 * (1.0 - mix.prediction.rate / plain.rate))
    )
}

/// The propositions assume one repair clock, with the same μ at every τ.
fn propositions_apply(conditions: &Conditions) -> bool {
    conditions.timing() == Timing::Fixed && conditions.link().is_none()
}

fn why_cheapest(design: Design, conditions: &Conditions) -> String {
    let (scheme, params) = (design.scheme(), design.params());
    let thresholds = Design::each_threshold(scheme, params, design.group()).count();
    if thresholds == 1 {
        return "It is the only valid threshold.".into();
    }
    let enumerated = format!("It has the lowest rate of the {thresholds} valid thresholds");
    let Some(regimes) = Regimes::of(scheme, params) else {
        return format!("{enumerated}; no proposition covers this code.");
    };
    if !propositions_apply(conditions) {
        return format!("{enumerated}.");
    }
    let rho = conditions.rates().rho();
    let mut sentences = propositions(design, regimes, rho);
    sentences.extend(regime(regimes, rho));
    sentences.join(" ")
}

/// What each proposition that covers the scheme says at this ρ.
fn propositions(design: Design, regimes: Regimes, rho: f64) -> Vec<String> {
    let verdict = |number: u8, bound: Option<f64>, lazy: &str, prompt: &str| {
        let bound = bound?;
        let claim = match bound {
            _ if bound <= 0.0 => format!("τ = {prompt} beats {lazy} at every ρ"),
            _ if rho <= bound => format!("τ = {lazy} beats {prompt}, as ρ ≤ {}", figure(bound)),
            _ => format!("τ = {prompt} beats {lazy}, as ρ > {}", figure(bound)),
        };
        Some(format!("Proposition {number}: {claim}."))
    };
    if design.scheme().strategy() == Strategy::Centralized {
        return Vec::from_iter(verdict(3, regimes.centralized, "k", "n − 1"));
    }
    let helpers = match design.scheme() {
        Scheme::DRs => "k",
        _ => "d",
    };
    let mut sentences = Vec::from_iter(verdict(1, regimes.regeneration, helpers, "n − 1"));
    sentences.extend(verdict(2, regimes.hybrid, "k", "d"));
    if let (Some(regeneration), Some(hybrid)) = (regimes.regeneration, regimes.hybrid)
        && regeneration < rho
        && rho <= hybrid
    {
        sentences.push("Neither compares k with n − 1, so their rates decide.".into());
    }
    sentences
}

/// Where ρ lies against ρ_low and ρ_high.
fn regime(regimes: Regimes, rho: f64) -> Option<String> {
    let (low, high) = (regimes.low()?, regimes.high()?);
    let (low_text, high_text) = (figure(low), figure(high));
    Some(if rho <= low {
        format!("ρ is below ρ_low = {low_text} (ρ_high = {high_text}): lazy repair wins.")
    } else if rho > high {
        format!("ρ is above ρ_high = {high_text} (ρ_low = {low_text}): eager repair wins.")
    } else {
        format!("ρ lies between ρ_low = {low_text} and ρ_high = {high_text}.")
    })
}

/// What Propositions 4 and 5 say about the choice between the schemes of `designs`.
pub(super) fn across_schemes(
    designs: &[Design],
    params: Params,
    conditions: &Conditions,
) -> Vec<String> {
    let covered = |design: &Design| !design.scheme().fixes_threshold();
    if !designs.iter().any(covered) {
        return Vec::new();
    }
    if !propositions_apply(conditions) {
        return vec![
            "Propositions 1 to 5 assume fixed timing and one μ for every τ, so they do not apply."
                .into(),
        ];
    }
    let (n, k, d) = (params.n(), params.k(), params.d());
    let bound = figure((n + k - 1) as f64 / 3.0);
    let mut note = String::from("Among the six schemes whose code does not depend on τ: ");
    note += &if 3 * d > n + k - 1 {
        format!(
            "d-mbr is the cheapest at every τ ≥ d, as d > (n + k − 1)/3 = {bound} (Proposition 4)"
        )
    } else {
        format!(
            "Proposition 4 does not apply, as d ≤ (n + k − 1)/3 = {bound}, and d-mbr is the \
             cheapest only from τ = {}",
            n + k - 1 - 2 * d
        )
    };
    if k < d {
        note += "; c-msr is the cheapest at every τ < d (Proposition 5)";
    }
    vec![note + "."]
}
