//! A user's policy, through the library.

use std::process::Command;
use std::sync::Arc;
use std::{env, fs, io};

use parking_lot::Mutex;
use planaria::{
    Backend, Decision, Error, ExperimentOptions, Measurements, Monitor, NodeId, NodeView,
    ObjectView, Policy, PolicyError, PolicyFailure, Run, Sampling, Timing, Transport,
};
use planaria_report::Page;
use planaria_report::statistics::{self, Dependence};

use crate::binary::{Outcome, planaria};

const BACKENDS: [Backend; 2] = [Backend::Simulated, Backend::Embedded];

/// Decides when repairs start, by a function.
struct Starts<F>(F);

impl<F: Fn(&ObjectView) -> Result<Decision, PolicyError> + Send + Sync> Policy for Starts<F> {
    fn should_repair(&self, object: &ObjectView) -> Result<Decision, PolicyError> {
        self.0(object)
    }
}

fn starts(
    decide: impl Fn(&ObjectView) -> Result<Decision, PolicyError> + Send + Sync + 'static,
) -> Arc<dyn Policy> {
    Arc::new(Starts(decide))
}

fn at(tau: usize) -> Arc<dyn Policy> {
    starts(move |object| match object.live <= tau {
        true => Ok(Decision::Repair),
        false => Ok(Decision::Wait),
    })
}

/// Ranks nodes, by a function.
struct Ranks(fn(&mut [NodeView]));

impl Policy for Ranks {
    fn rank(&self, candidates: &mut [NodeView]) -> Result<(), PolicyError> {
        self.0(candidates);
        Ok(())
    }
}

/// `d-mbr` at (9,4,6) and τ = 6.
fn options(backend: Backend) -> ExperimentOptions {
    let mut options = ExperimentOptions::default();
    (options.model.n, options.model.k, options.model.d) = (Some(9), Some(4), Some(6));
    (options.model.scheme, options.model.tau) = ("d-mbr".parse().ok(), "6".parse().ok());
    (options.size, options.cycles, options.seed) = (Some(1000), Some(6), Some(7));
    (options.backend, options.transport) = (backend, Transport::Memory);
    options
}

fn under(policy: Arc<dyn Policy>, options: &ExperimentOptions) -> Result<Measurements, Error> {
    let mut options = options.clone();
    options.policy = Some(policy);
    planaria::experiment(&options, &Monitor::default())
}

fn run_under(policy: Arc<dyn Policy>, options: &ExperimentOptions) -> Run {
    under(policy, options).unwrap().results.runs.remove(0)
}

fn failure(policy: Arc<dyn Policy>, backend: Backend) -> PolicyFailure {
    match under(policy, &options(backend)) {
        Err(Error::Policy(failure, _)) => failure,
        other => panic!("{other:?}"),
    }
}

#[test]
fn imitating_a_threshold_gives_its_very_cycles_on_both_back_ends() {
    for backend in BACKENDS {
        // Departures during repairs make every cycle's payload depend on the seed.
        let mut options = options(backend);
        (options.model.timing, options.model.rho) = (Some(Timing::Continuing), vec![0.05]);
        (options.nodes, options.grace) = (Some(12), Some(0.5));
        let plain = planaria::experiment(&options, &Monitor::default()).unwrap();
        let cycles = &plain.cycles[0];
        assert!(
            cycles
                .iter()
                .any(|it| it.payload_bytes != cycles[0].payload_bytes)
        );
        assert_eq!(under(at(6), &options).unwrap().cycles, plain.cycles);
        assert_ne!(under(at(7), &options).unwrap().cycles, plain.cycles);
    }
}

#[test]
fn a_policy_that_decides_nothing_changes_nothing() {
    let mut options = options(Backend::Simulated);
    (options.nodes, options.objects, options.cycles) = (Some(40), 4, Some(60));
    options.churn = "weibull:0.5".parse().ok();
    let plain = planaria::experiment(&options, &Monitor::default()).unwrap();
    let idle = under(Arc::new(Ranks(|_| ())), &options).unwrap();
    assert_eq!(idle.cycles, plain.cycles);
}

#[test]
fn a_ranking_decides_where_fragments_go() {
    let mut options = options(Backend::Simulated);
    (options.nodes, options.cycles) = (Some(40), Some(60));
    options.churn = "weibull:0.5".parse().ok();
    let rate = |rank| {
        run_under(Arc::new(Ranks(rank)), &options)
            .measured_rate
            .unwrap()
    };
    let oldest = rate(|nodes| nodes.sort_by(|a, b| b.age.total_cmp(&a.age)));
    let newest = rate(|nodes| nodes.sort_by(|a, b| a.age.total_cmp(&b.age)));
    assert!(newest > 1.5 * oldest, "{newest} {oldest}");
}

#[test]
fn a_run_under_a_policy_is_named_and_shows_no_prediction() {
    let measured = under(at(8), &options(Backend::Simulated)).unwrap();
    let run = &measured.results.runs[0];
    assert_eq!(
        (run.label(), run.departures),
        ("d-mbr under Starts".into(), 6)
    );
    assert_eq!((run.sampling, run.optimal), (Sampling::Independent, None));
    let json = serde_json::to_value(&measured).unwrap();
    let fields = json["runs"][0].as_object().unwrap();
    let predicted = fields
        .iter()
        .filter(|(name, _)| name.starts_with("predicted"));
    assert_eq!(predicted.filter(|(_, value)| value.is_null()).count(), 4);
    let table = measured.to_string();
    assert!(
        table.contains("Starts") && !table.contains("predicted"),
        "{table}"
    );

    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("saved.json"), json.to_string()).unwrap();
    let mut report = planaria("report saved.json --out report.html");
    report.current_dir(folder.path()).succeeds();
    let html = fs::read_to_string(folder.path().join("report.html")).unwrap();
    assert!(html.contains("d-mbr under Starts") && !html.contains("over predicted rate"));
}

#[test]
fn on_a_trace_neither_a_policy_nor_a_period_is_judged_by_the_replay_of_a_threshold() {
    let folder = tempfile::tempdir().unwrap();
    let mut generate =
        planaria("generate poisson --nodes 14 --duration 20min --seed 1 --out trace.csv");
    generate.current_dir(folder.path()).succeeds();
    let mut options = options(Backend::Embedded);
    (options.cycles, options.trace.path) = (None, Some(folder.path().join("trace.csv")));
    let by_policy = under(at(8), &options).unwrap();
    (options.model.tau, options.repair_every) = (None, vec![60.0]);
    let by_period = planaria::experiment(&options, &Monitor::default()).unwrap();
    for Measurements { results, .. } in [by_policy, by_period] {
        let run = &results.runs[0];
        assert!(run.payload_bytes > 0 && run.expected_rate().is_none());
        assert!(results.trace.as_ref().unwrap().designs.is_empty());
        let (page, path) = (
            Page::of_results(std::slice::from_ref(&results)),
            folder.path().join("report.html"),
        );
        page.save(&path, false).unwrap();
        let html = fs::read_to_string(path).unwrap();
        assert!(html.contains(&run.label()) && !html.contains("NaN"));
    }
}

#[test]
fn a_policy_is_asked_once_for_each_change_and_wake_up_and_sees_the_same_on_both_back_ends() {
    let [simulated, embedded] = BACKENDS.map(|backend| {
        let calls = Arc::new(Mutex::new(Vec::new()));
        let noted = calls.clone();
        let policy = starts(move |it| {
            let links = it.holders().filter(|node| node.link == Some(1e6));
            assert_eq!((links.count(), it.size), (it.live, 1000));
            noted
                .lock()
                .push((it.live, it.woken, it.since_loss, it.since_repair));
            Ok(match (it.woken, it.live) {
                (false, _) => Decision::WaitUntil(it.now + 0.25),
                (true, 8) => Decision::Wait,
                (true, _) => Decision::Repair,
            })
        });
        let mut options = options(backend);
        (options.cycles, options.model.link) = (Some(2), "1MB/s".parse().ok());
        let cycles = under(policy, &options).unwrap().cycles.remove(0);
        let calls = calls.lock().clone();
        for (calls, cycle) in calls.chunks(4).zip(cycles) {
            let states = Vec::from_iter(calls.iter().map(|call| (call.0, call.1)));
            assert_eq!(states, [(8, false), (8, true), (7, false), (7, true)]);
            let (_, _, since_loss, since_repair) = calls[3];
            let waited = cycle.length - cycle.repair_time;
            assert!((since_loss - 0.25).abs() < 1e-6 && (since_repair - waited).abs() < 1e-6);
        }
        calls
    });
    assert_eq!((simulated.len(), simulated), (8, embedded));
}

#[test]
fn a_policy_that_never_repairs_loses_its_objects_and_its_run_ends() {
    let never = || starts(|_| Ok(Decision::Wait));
    for backend in BACKENDS {
        let measured = under(never(), &options(backend)).unwrap();
        let run = &measured.results.runs[0];
        assert_eq!((run.cycles, run.losses, run.payload_bytes), (6, 6, 0));
        assert!(!measured.to_string().contains("whole"), "{measured}");
    }
    let mut options = options(Backend::Simulated);
    (options.cycles, options.precision) = (None, Some(0.02));
    assert_eq!(run_under(never(), &options).losses, 50);
}

#[test]
fn an_error_comes_back_whole_and_a_panic_in_words() {
    for backend in BACKENDS {
        let error = || io::Error::from(io::ErrorKind::Deadlock);
        let PolicyFailure { policy, cause, .. } =
            failure(starts(move |_| Err(error().into())), backend);
        let kind = cause.downcast::<io::Error>().unwrap().kind();
        assert_eq!((&*policy, kind), ("Starts", io::ErrorKind::Deadlock));

        let panicked = failure(starts(|it| panic!("{} are left", it.live)), backend);
        assert!(panicked.to_string().ends_with("it panicked: 8 are left"));
    }
}

#[test]
fn an_answer_that_cannot_be_followed_gets_a_clear_error() {
    let stranger = Ranks(|nodes| nodes[0].id = NodeId::from_bytes([1; 32]));
    let twice = Ranks(|nodes| nodes[0] = nodes[1]);
    let cases: [(Arc<dyn Policy>, _); 4] = [
        (Arc::new(stranger), "not among the candidates"),
        (Arc::new(twice), "twice"),
        (starts(|_| Ok(Decision::WaitUntil(f64::NAN))), "NaN"),
        (
            starts(|_| Ok(Decision::WaitUntil(0.0))),
            "woken 100000 times",
        ),
    ];
    for (policy, expected) in cases {
        let message = failure(policy, Backend::Simulated).to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn back_ends_and_timings_that_cannot_follow_a_policy_refuse_it() {
    let mut floored = options(Backend::Simulated);
    floored.model.timing = Some(Timing::Floored);
    for (options, expected) in [
        (options(Backend::Process), "another process"),
        (options(Backend::Docker), "another process"),
        (floored, "fixed or continuing"),
    ] {
        let refusal = under(at(6), &options);
        let is_clear = matches!(&refusal, Err(Error::BadOptions(it)) if it.contains(expected));
        assert!(is_clear, "{refusal:?}");
    }
}

#[test]
fn a_policy_shows_its_losses_or_says_why_they_mean_little() {
    let mut options = options(Backend::Simulated);
    let fixed = under(at(4), &options).unwrap().to_string();
    assert!(fixed.contains("--timing continuing counts"), "{fixed}");

    options.model.timing = Some(Timing::Continuing);
    let continuing = under(at(8), &options).unwrap();
    let (run, table) = (&continuing.results.runs[0], continuing.to_string());
    assert_eq!((run.losses, &run.caveat), (0, &None));
    assert!(table.contains("losses"), "{table}");
}

#[test]
fn a_period_gets_its_interval_from_batches_as_a_policy_does() {
    let mut options = options(Backend::Simulated);
    (options.model.tau, options.repair_every) = (None, vec![600.0]);
    options.cycles = Some(40);
    let measured = planaria::experiment(&options, &Monitor::default()).unwrap();
    let interval = |dependence| {
        statistics::rate(&measured.cycles[0], dependence)
            .unwrap()
            .ci95
    };
    assert_eq!(
        measured.results.runs[0].ci95,
        interval(Dependence::Dependent)
    );
    assert_ne!(
        interval(Dependence::Independent),
        interval(Dependence::Dependent)
    );
}

/// All the tests of a process share its `TMPDIR`, so this one runs itself again with its own.
#[test]
fn a_policy_that_fails_leaves_no_folder() {
    const IS_ALONE: &str = "TEST_HAS_OWN_TMPDIR";
    if env::var_os(IS_ALONE).is_none() {
        let folder = tempfile::tempdir().unwrap();
        let mut again = Command::new(env::current_exe().unwrap());
        again
            .arg("a_policy_that_fails_leaves_no_folder")
            .env(IS_ALONE, "1");
        let output = again.env("TMPDIR", folder.path()).output().unwrap();
        let said = String::from_utf8_lossy(&output.stdout);
        return assert!(said.contains("ok. 1 passed"), "{said}");
    }
    let folders = || fs::read_dir(env::temp_dir()).unwrap().count();
    let errs = starts(move |_| Err(format!("{} in use", folders()).into()));
    let panics = starts(move |_| panic!("{} in use", folders()));
    for policy in [errs, panics] {
        let message = failure(policy, Backend::Embedded).to_string();
        assert!(message.ends_with(" 1 in use"), "{message}");
        assert_eq!(folders(), 0);
    }
}
