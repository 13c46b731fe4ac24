//! Runs `planaria`. Every run has a deadline.

use std::time::Duration;

use assert_cmd::Command;
use serde_json::Value;

/// The path of the binary, for a test that must spawn it by other means.
pub(crate) const PATH: &str = env!("CARGO_BIN_EXE_planaria");

/// The binary with `words` as its arguments, split at spaces. Add paths with `.arg()`.
pub(crate) fn planaria(words: &str) -> Command {
    let mut command = Command::new(PATH);
    command.args(words.split_whitespace());
    command.timeout(Duration::from_secs(600));
    command
}

/// What a run printed.
pub(crate) struct Printed {
    pub stdout: String,
    pub stderr: String,
}

/// The ways in which a test expects a run to end.
pub(crate) trait Outcome {
    /// Asserts the exit code.
    fn exits(&mut self, code: i32) -> Printed;

    /// Asserts success.
    #[track_caller]
    fn succeeds(&mut self) -> Printed {
        self.exits(0)
    }

    /// Adds `--json`, asserts success and parses stdout.
    fn json(&mut self) -> Value;

    /// Asserts the exit code, an empty stdout and one line on stderr, and returns that line.
    #[track_caller]
    fn fails(&mut self, code: i32) -> String {
        let Printed { stdout, stderr } = self.exits(code);
        assert_eq!(stdout, "");
        assert_eq!(stderr.lines().count(), 1, "{stderr}");
        assert!(stderr.starts_with("error: "), "{stderr}");
        stderr
    }
}

impl Outcome for Command {
    #[track_caller]
    fn exits(&mut self, code: i32) -> Printed {
        let assertion = self.assert().code(code);
        let output = assertion.get_output();
        Printed {
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }

    #[track_caller]
    fn json(&mut self) -> Value {
        serde_json::from_str(&self.arg("--json").succeeds().stdout).unwrap()
    }
}
