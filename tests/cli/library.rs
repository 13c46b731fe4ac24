//! The library, used as another program would use it, beside the commands.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use planaria::{
    Backend, DecodeOptions, EncodeOptions, Error, Event, ExperimentOptions, Monitor, PlanOptions,
    PredictOptions, Schemes,
};
use serde_json::{Value, to_value};

use crate::binary::{Outcome, planaria};

fn small_experiment() -> ExperimentOptions {
    let mut options = ExperimentOptions::default();
    (options.model.n, options.model.k, options.model.d) = (Some(6), Some(3), Some(4));
    (options.size, options.cycles, options.seed) = (Some(4096), Some(3), Some(7));
    options
}

/// A monitor that cancels its call at the first event that `is_late`.
fn cancelling(is_late: fn(Event) -> bool) -> Monitor {
    let itself = Arc::new(OnceLock::<Monitor>::new());
    let shared = itself.clone();
    let monitor = Monitor::new(move |event| {
        if is_late(event) {
            shared.get().unwrap().cancel();
        }
    });
    itself.get_or_init(|| monitor).clone()
}

#[test]
fn an_experiment_gives_the_json_of_the_command() {
    // The command line names the program, and handshakes and heartbeats vary from run to run.
    let repeatable = |mut document: Value| {
        document["command"].take();
        for run in document["runs"].as_array_mut().unwrap() {
            assert!(run["wire_bytes"].take().as_u64() > Some(0));
        }
        document
    };
    let measured = planaria::experiment(&small_experiment(), &Monitor::default()).unwrap();
    let printed = planaria("experiment -n 6 -k 3 -d 4 --size 4096 --cycles 3 --seed 7").json();
    assert_eq!(measured.cycles.len(), 4);
    assert_eq!(repeatable(to_value(measured).unwrap()), repeatable(printed));
}

#[test]
fn a_plan_and_a_prediction_give_the_json_and_the_text_of_the_commands() {
    let mut options = PlanOptions::default();
    (options.nodes, options.model.lambda) = (Some(12), Some(1e-6));
    let plan = planaria::plan(&options, &Monitor::default()).unwrap();
    let command = || planaria("plan --nodes 12 --lambda 1e-6");
    assert_eq!(to_value(&plan).unwrap(), command().json());
    assert_eq!(format!("{plan}\n"), command().succeeds().stdout);

    let found = planaria::predict(&PredictOptions::default(), &Monitor::default()).unwrap();
    assert_eq!(to_value(found).unwrap(), planaria("predict").json());
}

#[test]
fn warnings_about_the_options_come_back_as_data() {
    let mut options = PredictOptions::default();
    options.model.min_mttdl = Some(1e200);
    let found = planaria::predict(&options, &Monitor::default()).unwrap();
    assert!(found.input_warnings[0].contains("meets --min-mttdl"));
}

#[test]
fn a_value_that_no_flag_could_give_is_refused() {
    let slips: [fn(&mut ExperimentOptions); 9] = [
        |it| it.precision = Some(0.1),
        |it| it.file = Some("Cargo.toml".into()),
        |it| it.objects = 0,
        |it| it.burst = Some(0),
        |it| it.grace = Some(f64::NAN),
        |it| it.precision = Some(0.0),
        |it| it.mix.mixed = true,
        |it| it.model.lambda = Some(-1.0),
        |it| it.model.scheme = Some(Schemes::Listed(Vec::new())),
    ];
    for slip in slips {
        let mut options = small_experiment();
        slip(&mut options);
        let result = planaria::experiment(&options, &Monitor::default());
        assert!(matches!(result, Err(Error::BadOptions(_))), "{options:?}");
    }
    let mut no_pool = PredictOptions::default();
    no_pool.burst = Some(3);
    let refusal = planaria::predict(&no_pool, &Monitor::default()).unwrap_err();
    assert_eq!(refusal.to_string(), "--burst and --nodes need each other");
    let unbounded = planaria::plan(&PlanOptions::default(), &Monitor::default());
    assert!(matches!(unbounded, Err(Error::BadOptions(_))));
}

#[test]
fn a_cancelled_experiment_keeps_the_runs_that_had_ended() {
    let mut options = small_experiment();
    (options.backend, options.jobs) = (Backend::Simulated, Some(1));
    let monitor = cancelling(|event| matches!(event, Event::Ended(_)));
    let Err(Error::Unfinished(_, measured)) = planaria::experiment(&options, &monitor) else {
        panic!("it was not stopped");
    };
    assert!(measured.results.interrupted && measured.results.runs.len() == 1);
}

#[test]
fn cancelling_cuts_a_replay_short() {
    let folder = tempfile::tempdir().unwrap();
    let mut options = PredictOptions::default();
    let sessions = (0..400).map(|node| format!("{node},{}000,{}000\n", node, node + 20));
    let path = options.trace.path.insert(folder.path().join("trace.csv"));
    fs::write(
        path,
        "node,start,end\n".to_owned() + &String::from_iter(sessions),
    )
    .unwrap();
    (options.model.n, options.model.scheme) = (Some(6), "d-rs".parse().ok());
    // A whole replay reports its progress 200 times.
    static REPORTS: AtomicUsize = AtomicUsize::new(0);
    let monitor = cancelling(|event| {
        matches!(event, Event::Progress { .. }) && REPORTS.fetch_add(1, Ordering::Relaxed) == 0
    });
    let cancelled = planaria::predict(&options, &monitor);
    assert!(matches!(cancelled, Err(Error::Cancelled)), "{cancelled:?}");
    assert!(REPORTS.load(Ordering::Relaxed) < 10);
}

#[test]
fn a_cancelled_encode_or_decode_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let [file, fragments, copy] = ["file", "fragments", "copy"].map(|it| folder.path().join(it));
    fs::write(&file, "content").unwrap();
    let mut encoding = EncodeOptions::default();
    (encoding.file, encoding.out) = (file, fragments.clone());
    let at_the_end = cancelling(|event| matches!(event, Event::Committing));
    let cancelled = planaria::encode(&encoding, &at_the_end);
    assert!(matches!(cancelled, Err(Error::Cancelled)) && !fragments.exists());

    planaria::encode(&encoding, &Monitor::default()).unwrap();
    let mut decoding = DecodeOptions::default();
    (decoding.folder.dir, decoding.out) = (fragments, copy.clone());
    let at_the_start = cancelling(|event| matches!(event, Event::Writing));
    let cancelled = planaria::decode(&decoding, &at_the_start);
    assert!(matches!(cancelled, Err(Error::Cancelled)) && !copy.exists());
}
