//! When repairs start, in which order, and how they get past bad nodes.

use planaria_controller::Happening;
use planaria_controller::ObjectState::{Degraded, Lost, Waiting, Whole};
use planaria_controller::machine::PlacementRule;
use planaria_model::repair_cost;
use planaria_scheme::{Design, Params, Scheme};

use super::faulty::{Cluster, Damage, Exit, options};
use super::scene::{A_MOMENT, A_WHILE, PARAMS, at_threshold};

#[test]
fn nothing_moves_above_the_threshold_and_just_its_cost_moves_at_it() {
    for scheme in Scheme::ALL {
        let mut cluster = Cluster::with_ant(11, &options(scheme, PARAMS, Some(5)));
        cluster.lose_holders(2);
        cluster.run_for(100.0 * A_WHILE);
        assert_eq!((cluster.ant(), cluster.moved_bytes), ((Degraded, 6), 0));

        cluster.lose_holders(1);
        cluster.run_for(A_WHILE);
        assert_eq!(cluster.ant(), (Whole, 8), "{scheme}");
        let design = Design::new(scheme, Params::new(8, 3, 5).unwrap(), 5, None).unwrap();
        let cost = repair_cost(design) * cluster.object("ant").coded_bytes as f64;
        assert_eq!(cluster.moved_bytes, cost.round() as u64, "{scheme}");
        let counted = cluster.machine().status(false).repair.payload_bytes;
        assert_eq!(counted, cluster.moved_bytes, "{scheme}");
    }
}

#[test]
fn too_few_newcomers_repair_what_they_can_and_the_rest_waits() {
    for scheme in [Scheme::DMbr, Scheme::CMsr, Scheme::DMbcr] {
        let mut cluster = Cluster::with_ant(9, &options(scheme, PARAMS, Some(5)));
        cluster.lose_holders(3);
        cluster.run_for(A_WHILE);
        assert_eq!((cluster.ant(), cluster.attempts()), ((Waiting, 6), 1));
        assert_eq!(cluster.next_time(), None, "waiting takes no polling");

        cluster.grow(2);
        cluster.run_for(A_WHILE);
        assert_eq!(cluster.ant(), (Whole, 8));
    }
}

#[test]
fn the_object_nearest_loss_is_repaired_first() {
    let mut cluster = Cluster::of(8, |settings| settings.max_repairs = 1);
    for k in [3, 1, 5, 2, 4] {
        cluster.store(&format!("k{k}"), &options(Scheme::DRs, [8, k, 5], Some(7)));
    }
    cluster.depart(0, Exit::Killed);
    cluster.run_for(A_WHILE);
    cluster.grow(1);
    cluster.run_for(A_WHILE);
    let entries = cluster.history.iter();
    let restored = entries.filter(|entry| entry.event == Happening::Restored);
    let order: Vec<_> = restored.map(|entry| entry.object.as_str()).collect();
    assert_eq!(order, ["k5", "k4", "k3", "k2", "k1"]);
}

#[test]
fn repairs_at_once_reach_their_limits_and_do_not_pass_them() {
    for (overall, each) in [(3, 8), (64, 2)] {
        let mut cluster = Cluster::of(6, move |settings| {
            (settings.max_repairs, settings.max_repairs_per_node) = (overall, each);
        });
        cluster.checked = false;
        for object in 0..60 {
            let options = options(Scheme::DRs, [4, 2, 3], Some(3));
            cluster.store(&object.to_string(), &options);
        }
        cluster.depart(0, Exit::Killed);
        let (mut most, mut most_on_a_node) = (0, 0);
        while cluster.step(f64::MAX) {
            most = most.max(cluster.machine().repairs_in_flight());
            let jobs = cluster.nodes.values().map(|node| node.jobs());
            most_on_a_node = jobs.fold(most_on_a_node, usize::max);
        }
        assert!(most <= overall && most_on_a_node <= each);
        assert!(most == overall || most_on_a_node == each);
        cluster.check_healed();
    }
}

#[test]
fn a_loss_is_reported_once_and_not_retried_and_the_object_recovers() {
    let mut cluster = Cluster::of(16, |_| ());
    let content = cluster.store("ant", &at_threshold(5));
    let stopped = cluster.stop_holders(6);
    cluster.run_for(A_WHILE);
    cluster.lose_holders(1);
    cluster.run_for(100.0 * A_WHILE);
    assert_eq!((cluster.attempts(), cluster.next_time()), (0, None));
    assert_eq!((cluster.ant(), cluster.get("ant")), ((Lost, 1), None));

    stopped[..2].iter().for_each(|&at| cluster.restart(at));
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.ant(), (Whole, 8));
    assert_eq!(cluster.get("ant"), Some(content));
    let reports = [Happening::Lost, Happening::Recovered];
    assert_eq!(reports.map(|event| cluster.times(event)), [1, 1]);
}

#[test]
fn a_persistent_liar_is_routed_round_for_exact_and_functional_codes() {
    for scheme in Scheme::ALL {
        // Every survivor takes a turn as the liar, and so does every newcomer.
        for liar in 2..10 {
            let mut cluster = Cluster::with_ant(8, &options(scheme, [8, 4, 5], Some(6)));
            cluster.grow(2);
            cluster.set_lying(liar, true);
            (0..2).for_each(|at| cluster.depart(at, Exit::Killed));
            cluster.run_for(A_WHILE);
            assert_eq!(cluster.ant(), (Whole, 8), "{scheme}, n{liar}");
            // The scheme's own repair, one for each of k suspects, and one for each newcomer.
            assert!(cluster.attempts() <= 1 + 4 + 2, "{scheme}, n{liar}");
        }
    }
}

#[test]
fn two_liars_are_routed_round_when_just_k_helpers_are_honest() {
    for liars in [[3, 4], [3, 7], [5, 6], [4, 7]] {
        let mut cluster = Cluster::with_ant(8, &at_threshold(5));
        cluster.grow(3);
        liars.iter().for_each(|&at| cluster.set_lying(at, true));
        (0..3).for_each(|at| cluster.depart(at, Exit::Killed));
        cluster.run_for(60.0 * A_WHILE);
        assert_eq!(cluster.ant(), (Whole, 8), "{liars:?}");
    }
}

#[test]
fn damage_that_a_repair_runs_into_is_found_and_repaired_too() {
    for damage in [Damage::Plain, Damage::Subtle] {
        let mut cluster = Cluster::with_ant(11, &at_threshold(5));
        cluster.lose_holders(3);
        let helper = cluster.holders("ant")[0];
        cluster.corrupt(helper, cluster.nodes[&helper].objects()[0], damage);
        cluster.run_for(A_WHILE);
        assert_eq!(cluster.ant(), (Whole, 8));
        cluster.check_healed();
    }
}

#[test]
fn a_newcomer_that_can_reach_no_peer_holds_back_no_other_and_is_served_by_the_gateway() {
    for scheme in [Scheme::DMbr, Scheme::CMsr, Scheme::DMbcr] {
        let mut cluster = Cluster::with_ant(8, &options(scheme, PARAMS, Some(5)));
        cluster.grow(3);
        (0..10).for_each(|other| cluster.partition(10, other));
        cluster.lose_holders(3);
        cluster.run_for(1.0);
        cluster.run_while(|cluster| cluster.object("ant").live != 7);
        assert_eq!(cluster.salvages, 0, "{scheme}");
        cluster.run_for(600.0 * A_WHILE);
        assert_eq!(
            (cluster.ant(), cluster.salvages),
            ((Whole, 8), 1),
            "{scheme}"
        );
    }
}

#[test]
fn a_fragment_that_a_disk_refuses_goes_elsewhere() {
    let mut cluster = Cluster::of(12, |_| ());
    (0..2).for_each(|at| cluster.node(at).host.read_only = true);
    cluster.set_capacity(2, Some(10));
    cluster.run_for(A_MOMENT);
    cluster.store("ant", &at_threshold(7));
    cluster.lose_holders(1);
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.ant(), (Whole, 8));
    assert!(cluster.holders("ant").iter().all(|&at| at > 2));
}

#[test]
fn old_nodes_get_more_fragments_and_at_most_twice_their_share() {
    let mut cluster = Cluster::of(4, |settings| settings.placement = PlacementRule::Age);
    cluster.checked = false;
    cluster.run_for(100.0 * A_WHILE);
    cluster.grow(16);
    // Their ages must outlive a restart.
    cluster.crash_controller();
    cluster.start_controller();
    cluster.run_for(A_WHILE);
    for object in 0..200 {
        cluster.store(
            &object.to_string(),
            &options(Scheme::DRs, [4, 2, 3], Some(3)),
        );
    }
    let held = Vec::from_iter(cluster.nodes.values().map(|node| node.objects().len()));
    assert!(
        held[..4].iter().all(|count| (70..=81).contains(count)),
        "{held:?}"
    );
    assert!(held[4..].iter().all(|&count| count < 60), "{held:?}");
}
