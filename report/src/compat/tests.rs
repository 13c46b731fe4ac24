use serde_json::json;

use super::experiment::Experiment;
use super::results::Results;
use crate::experiment as current;

#[test]
fn the_released_types_lose_nothing_of_a_saved_experiment() {
    let saved = json!({"seed": 7, "backend": "simulated", "clock": "warp", "file_bytes": 990,
        "interrupted": true, "trace": {"nodes": 40}, "runs": [{
        "scheme": "c-msr", "n": 12, "k": 6, "d": 9, "tau": 7, "timing": "fixed", "lambda": 0.5,
        "mu": 10, "cycles": 3, "departures": 9, "coded_bytes": 1000, "payload_bytes": 2000,
        "wasted_bytes": 5, "wire_bytes": 2400, "elapsed": 2, "predicted_rate": 1068, "losses": 1,
        "verified": true, "simulated": true, "start_chance": {"8": 0.5}, "grace": 3,
        "returns": true, "unreadable": 0.25, "sampling": "stratified", "saving": 0.5,
        "placement": "age", "learned_stays": {"departures": 20},
        "timeline": [[0, 12], [1, 11]]}]});
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, saved.to_string()).unwrap();
    let expected = current::Results::load(file.path()).unwrap();

    let experiment = Experiment::load(file.path()).unwrap();
    let run = &experiment.results.runs[0];
    assert_eq!(
        (run.extras().grace, run.timeline.points().len()),
        (Some(3.0), 2)
    );
    let json = serde_json::to_string(&experiment).unwrap();
    assert_eq!(json, serde_json::to_string(&expected).unwrap());
    assert_eq!(
        serde_json::from_str::<Results>(&json).unwrap(),
        experiment.results
    );
    assert_eq!(current::Results::from(experiment), expected);
}
