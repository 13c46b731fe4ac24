//! Repair times when bandwidth is the limit.

use planaria_model::{Link, LinkRates, Timing};
use planaria_scheme::Scheme::*;
use planaria_scheme::{Design, Params};

use crate::{assert_close, conditions, design, predict};

#[test]
fn a_repair_lasts_as_long_as_the_busiest_node_of_each_phase() {
    let pairs = Design::new(DMbcr, Params::new(12, 4, 6).unwrap(), 8, Some(2)).unwrap();
    // With a symbol a second, a file of `stripe` symbols takes `seconds`.
    for (design, stripe, seconds) in [
        // A newcomer downloads 6; a helper serves 2 × 6 / 10, rounded up.
        (design(DMbr, (12, 4, 6), 10), 18, 6),
        // Exactly d are live, and each serves all 9 newcomers.
        (design(DMbr, (12, 2, 3), 3), 5, 9),
        // 8 newcomers spread 24 downloads over 4 helpers.
        (design(DMbr, (12, 2, 3), 4), 5, 6),
        // Two reconstruct from 4 × 6 symbols each, and then 6 regenerate from the 6 live.
        (design(DMbr, (12, 4, 6), 4), 18, 24 + 6),
        // One phase, whatever d is: 4 helpers serve 8 newcomers.
        (design(DRs, (12, 4, 6), 4), 4, 8),
        // The leader downloads k and uploads t − 1.
        (design(CRs, (12, 4, 6), 7), 4, 4 + 4),
        (design(CMsmr, (12, 4, 6), 8), 24, 6 * 4 + 3 * 6),
        // β from 6 helpers, then β′ to and from each fellow.
        (design(DMscr, (12, 4, 6), 8), 24, 6 + 2 * 3),
        (design(DMbcr, (12, 4, 6), 8), 48, 2 * 6 + 2 * 3),
        (pairs, 40, 2 * 6 + 2),
    ] {
        let time = Link::new(1.0, stripe).unwrap().repair_time(design);
        assert_close(time, f64::from(seconds));
    }
}

#[test]
fn a_link_sets_mu_so_that_every_timing_takes_the_links_time() {
    let link = Link::new(1e6, 50_000_000).unwrap();
    let design = design(DMbr, (12, 4, 6), 8);
    let on_link = |timing| predict(design, &conditions(1e-4, 7.0, timing).with_link(link)).unwrap();
    for timing in Timing::ALL {
        let linked = on_link(timing);
        let plain = predict(design, &conditions(1e-4, linked.mu, timing)).unwrap();
        assert_close(linked.repair_time, link.repair_time(design));
        assert_close(plain.repair_time, link.repair_time(design));
        assert_close(linked.rate, plain.rate);
        assert_eq!(linked.mttdl, on_link(Timing::Continuing).mttdl);
    }
}

#[test]
fn a_lone_repair_waits_for_the_channel_or_the_slowest_link() {
    // Three newcomers each pull 1 MB from six helpers.
    let design = design(DMbr, (9, 4, 6), 6);
    for (links, channel, seconds) in [
        (Some("1MB/s"), None, 6.0),
        (Some("1MB/s"), Some(1e6), 18.0),
        (Some("1MB/s"), Some(1e9), 6.0),
        (None, Some(2e6), 9.0),
        (Some("1MB/s:50%,500kB/s:50%"), None, 12.0),
    ] {
        let links = links.map(|text| text.parse().unwrap());
        let link = Link::shared(links, channel, 18_000_000).unwrap();
        assert_close(link.repair_time(design), seconds);
    }
    assert!(Link::shared(None, None, 1).is_err());
    assert!(Link::shared(None, Some(f64::NAN), 1).is_err());
}

#[test]
fn a_mix_of_links_needs_shares_that_make_a_whole() {
    let mix: LinkRates = "20Mbit/s:70%, 2Mbit/s:0.3".parse().unwrap();
    assert_eq!(mix.classes(), [(2.5e6, 0.7), (2.5e5, 0.3)]);
    assert_eq!(mix.to_flag().parse(), Ok(mix));
    for first in 0..100 {
        let slow = (first..first + 20).filter(|&node| mix.of_node(node) == 2.5e5);
        assert!((5..=7).contains(&slow.count()));
    }
    assert!("1:33.3%,2:33.3%,3:33.3%".parse::<LinkRates>().is_ok());
    for bad in [
        "1MB:70%",
        "1MB:70,2MB:30",
        "1MB,2MB",
        "1MB:150%,2MB:-50%",
        "1MB:NaN",
        "0:100%",
        "1MB:100%,",
    ] {
        assert!(bad.parse::<LinkRates>().is_err(), "{bad}");
    }
}
