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
        ("--scheme d-mbcr --tau 24", "from 25 to 29"),
        ("--scheme d-mbcr --tau 25 --group 2", "choose from 1, 5"),
        ("--scheme d-mbcr --group 6", "from 1 to 5"),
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
fn a_default_that_no_longer_fits_is_named_by_its_flag() {
    for (flags, advice) in [
        ("-n 24", "add -d from 1 to 23 (its default is 25)\n"),
        ("-n 12 -k 6", "add -d from 6 to 11"),
        ("-n 12", "add -k from 1 to 11 (its default is 20) and -d"),
        ("-k 27", "add -d from 27"),
        ("-d 40", "add -n from 41 to 255"),
        ("-d 10", "add -k from 1 to 10"),
    ] {
        let error = planaria(&format!("predict {flags}")).fails(2);
        assert!(error.contains(advice), "{flags}: {error}");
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
