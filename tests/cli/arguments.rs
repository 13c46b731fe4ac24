//! The shared flags, errors and exit codes, seen through `predict`.

use std::process::{Command, Stdio};

use crate::binary::{self, Outcome, planaria};

fn designs(flags: &str) -> Vec<String> {
    let document = planaria(&format!("predict {flags}")).json();
    let rows = document["rows"].as_array().unwrap().iter();
    rows.map(|row| format!("{}@{}", row["scheme"].as_str().unwrap(), row["tau"]))
        .collect()
}

#[test]
fn a_bad_value_gets_one_line_with_the_valid_range() {
    for (flags, advice) in [
        ("-n 30 -k 26 -d 25", "d must be from 26 to 29"),
        ("-n 256", "n must be from 2 to 255"),
        ("-n 0", "n must be from 2 to 255"),
        ("-k -3", "from 1 to 255"),
        ("--tau 30", "from 20 to 29"),
        ("--tau 25,19", "from 20 to 29"),
        ("--tau -1", "from k to n − 1"),
        ("--scheme d-mbcr -d 25 --tau 24", "from 25 to 29"),
        ("--scheme d-mbcr --tau 25 --group 2", "choose from 1, 5"),
        ("--scheme d-mbcr -d 25 --group 6", "from 1 to 5"),
        ("--scheme raid5", "d-rs, d-msr"),
        ("--lambda 0", "greater than 0"),
        ("--lambda -1", "greater than 0"),
        ("--lambda -1e-4", "greater than 0"),
        ("--lambda NaN", "greater than 0"),
        ("--mu inf", "finite"),
        ("--rho -1", "greater than 0"),
        ("--rho 1e-300", "from 1e-50 to 1e50"),
        ("--lambda 1 --mu 2 --rho 3", "only two"),
        ("--timing soon", "fixed, parallel, floored, continuing"),
        ("--scheme c-msr --timing floored", "d-rs, d-msr and d-mbr"),
        ("--min-mttdl forever", "100y"),
        ("--link 0", "at least 1 byte"),
        ("--channel 1e30Gbit/s", "at most 1EB/s"),
        ("--link 1MB --size 0", "at least 1 byte"),
        ("--json --csv", "cannot be used with"),
        ("--lamda 1", "--lambda"),
        ("--tau", "value is required"),
    ] {
        let error = planaria(&format!("predict {flags}")).fails(2);
        assert!(error.contains(advice), "{flags}: {error}");
    }
}

#[test]
fn a_default_that_no_longer_fits_gives_way() {
    for (flags, expected) in [
        ("--scheme d-rs -n 9 -k 6", [9, 6, 8]),
        ("-n 24", [24, 20, 23]),
        ("-n 12", [12, 8, 11]),
        ("-k 27", [30, 27, 27]),
        ("-k 40", [50, 40, 40]),
        ("-d 40", [45, 20, 40]),
        ("-d 10", [30, 10, 10]),
        ("--scheme d-mbcr --tau 24", [30, 20, 24]),
        ("--scheme d-mbcr --group 6", [30, 20, 24]),
        ("--burst 3 --nodes 15", [15, 10, 14]),
        ("--tau 22", [30, 20, 25]),
    ] {
        let row = &planaria(&format!("predict {flags}")).json()["rows"][0];
        assert_eq!(
            ["n", "k", "d"].map(|it| row[it].clone()),
            expected,
            "{flags}"
        );
    }
}

#[test]
fn all_leaves_out_the_combinations_that_do_not_exist() {
    assert_eq!(designs("--tau 22").len(), 6);
    assert_eq!(designs("--tau all").len(), 6 * 10 + 4 * 5);
    assert_eq!(
        designs("--timing floored --tau eager"),
        ["d-rs@29", "d-msr@29", "d-mbr@29"]
    );
    assert_eq!(
        designs("--scheme D-MBCR,d-mbcr --group 2 --tau all"),
        ["d-mbcr@26", "d-mbcr@28"]
    );
}

#[test]
fn help_and_version_go_to_stdout() {
    assert!(planaria("--help").succeeds().stdout.contains("predict"));
    let version = planaria("--version").succeeds();
    assert!(version.stdout.contains(env!("CARGO_PKG_VERSION")));
    assert_eq!(version.stderr, "");
}

#[test]
fn a_closed_stdout_is_not_an_error() {
    for flags in ["--tau=all", "--json", "--csv", "--help"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = Command::new(binary::PATH);
        command.args(["predict", flags]).stderr(Stdio::null());
        assert!(command.stdout(writer).status().unwrap().success());
    }
}

#[test]
fn only_commands_that_take_a_channel_offer_it() {
    let help = |command: &str| planaria(&format!("{command} --help")).succeeds().stdout;
    assert!(help("predict").contains("--channel"));
    for command in ["put", "controller", "bucket set"] {
        let help = help(command);
        assert!(help.contains("--link"), "{help}");
        assert!(!help.contains("--channel"), "{help}");
    }
}

#[test]
fn a_repair_rate_that_bandwidth_overrides_gets_a_warning() {
    let warnings = |flags| {
        planaria(&format!("predict --lambda 1e-9 {flags}"))
            .succeeds()
            .stderr
    };
    assert!(warnings("--channel 1MB/s --mu 2").contains("warning: --channel sets the time"));
    assert!(!warnings("--channel 1MB/s").contains("--mu"));
}
