//! `outis simulate`, and the docs that show its output.

use std::{fs, path::Path, process::Command};

/// Gives the output, or the error if the command failed.
fn simulate(arguments: &str) -> Result<String, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_outis"));
    let output = command.arg("simulate").args(arguments.split_whitespace()).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

fn doc(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs").join(name)).unwrap()
}

#[test]
fn the_docs_show_what_it_prints() {
    assert_eq!(simulate("--environment es --seed 13 --svg").unwrap(), doc("rounds.svg"));
    let text = simulate("--environment es --seed 13").unwrap();
    let round = text.split("\n\n").find(|part| part.starts_with("round 2")).unwrap();
    assert!(doc("simulator.md").contains(round), "{round}");
}

#[test]
fn the_seed_that_it_prints_repeats_the_run() {
    let arguments = "--consensus ess --replicas 5 --crashes 2";
    let first = simulate(arguments).unwrap();
    let seed = first.lines().next().unwrap().rsplit(' ').next().unwrap();
    assert_eq!(simulate(&format!("{arguments} --seed {seed}")).unwrap(), first);
    assert!(first.contains("All that live have decided"), "{first}");
}

#[test]
fn impossible_runs_are_refused() {
    assert!(simulate("--replicas 0").unwrap_err().contains("1 to 26"));
    assert!(simulate("--crashes 2").unwrap_err().contains("at most 1 of 3"));
    assert!(simulate("--environment calm").unwrap_err().contains("ms, es, ess or majority"));
}
