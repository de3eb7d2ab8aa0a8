//! The seeded runs, and proof that they can fail.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::seeds;
use crate::{
    Mode,
    config::Flaw,
    sim::world::{Marks, Plan, run_seed},
};

const QUICK_SHARE: u64 = 200;

/// What the quick share has to reach to be worth anything.
const RARE: [&str; 15] = [
    "base completed",
    "call cancelled",
    "call refused",
    "caught up",
    "clone in several chunks",
    "cloned",
    "crash, record landed",
    "crash, record lost",
    "left",
    "next page",
    "outcome unknown",
    "progress beside lasting faults",
    "recovered",
    "split",
    "sync failed",
];

#[test]
fn random_faults() {
    let (mut runs, mut reached) = (0, Marks::new());
    seeds(QUICK_SHARE, |seed| {
        runs += 1;
        for mark in run_seed(&Plan::new(seed)).into_keys() {
            *reached.entry(mark).or_default() += 1;
        }
    });
    println!("of {runs} runs, this many reached: {reached:#?}");
    if runs >= QUICK_SHARE {
        let missed: Vec<_> = RARE.iter().filter(|mark| !reached.contains_key(*mark)).collect();
        assert!(missed.is_empty(), "no run reached {missed:?}");
    }
}

#[test]
fn a_seed_repeats_exactly() {
    seeds(4, |seed| assert_eq!(run_seed(&Plan::new(seed)), run_seed(&Plan::new(seed))));
}

/// Whether some seed of the quick share fails with one of these words, given the flaw.
fn is_caught(flaw: Flaw, words: &[&str]) -> bool {
    let plans = (0..QUICK_SHARE).map(Plan::new).filter(|plan| plan.config.mode == Mode::Majority);
    let mut reports = plans.filter_map(|mut plan| {
        plan.config.flaw = Some(flaw);
        catch_unwind(AssertUnwindSafe(|| run_seed(&plan))).err()?.downcast::<String>().ok()
    });
    reports.any(|report| words.iter().any(|word| report.starts_with(word)))
}

/// Departure 1: this is Algorithm 4's `get` as printed.
#[test]
fn a_removed_barrier_is_caught() {
    assert!(is_caught(Flaw::NoBarrier, &["stale"]));
}

#[test]
fn a_gate_that_accepts_a_minority_is_caught() {
    assert!(is_caught(Flaw::MinorityGate, &["agreement", "stale", "linearizability"]));
}
