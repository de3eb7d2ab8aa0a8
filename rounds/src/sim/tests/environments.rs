//! Algorithms 2 and 3 at the level of rounds: every short run of three, and many long ones.

use std::collections::BTreeSet;

use super::seeds;
use crate::{
    Algorithm,
    consensus::{Consensus, SHUFFLE_AFTER, Say},
    giraf::RoundAlgorithm,
    sim::{Environment, Run, Setup},
};

/// Whom each of three processes hears in one round, as bits.
pub type Hearing = [u8; 3];

/// Three processes between rounds, each with its next message.
pub type Trio = [(Consensus<char>, Say<char>); 3];

pub fn trio(processes: [Consensus<char>; 3]) -> Trio {
    processes.map(|mut process| {
        let message = process.initialize();
        (process, message)
    })
}

pub fn play(trio: &Trio, round: u64, hearing: Hearing) -> Trio {
    [0, 1, 2].map(|p| end_round(trio, p, round, hearing[p]))
}

fn end_round(trio: &Trio, p: usize, round: u64, hears: u8) -> (Consensus<char>, Say<char>) {
    let heard = (0..3).filter(|q| hears >> q & 1 == 1).map(|q| &trio[q].1);
    let mut process = trio[p].0.clone();
    let message = process.compute(round, &Vec::from_iter(heard));
    (process, message)
}

pub fn decisions(trio: &Trio) -> [Option<char>; 3] {
    trio.each_ref().map(|(process, _)| process.decided().copied())
}

/// Every round in which each process hears itself, and `allowed` holds.
pub fn hearings(allowed: impl Fn(Hearing) -> bool) -> Vec<Hearing> {
    let all = (0..512u16).map(|bits| [bits & 7, bits >> 3 & 7, bits >> 6].map(|set| set as u8));
    all.filter(|hearing| (0..3).all(|p| hearing[p] >> p & 1 == 1) && allowed(*hearing)).collect()
}

/// All that safety needs. Both MS and the majority gate give it.
fn overlapping([a, b, c]: Hearing) -> bool {
    a & b != 0 && b & c != 0 && a & c != 0
}

/// The decisions of every run of up to `rounds`. A crash is a process that nobody hears again.
fn explore(start: Trio, hearings: &[Hearing], rounds: u64) -> BTreeSet<BTreeSet<char>> {
    let (mut states, mut outcomes) = (BTreeSet::from([start]), BTreeSet::new());
    for round in 1..=rounds {
        for state in std::mem::take(&mut states) {
            let ends = [0, 1, 2].map(|p| {
                let hears = (0..8u8).map(|set| (set >> p & 1 == 1).then_some(set));
                Vec::from_iter(hears.map(|set| Some(end_round(&state, p, round, set?))))
            });
            for hearing in hearings {
                let next = [0, 1, 2].map(|p| ends[p][usize::from(hearing[p])].as_ref().unwrap());
                outcomes.insert(next.iter().filter_map(|end| end.0.decided().copied()).collect());
                if round < rounds && next.iter().any(|end| end.0.decided().is_none()) {
                    let mut next = next.map(Clone::clone);
                    // Processes are anonymous, so their order means nothing.
                    next.sort();
                    states.insert(next);
                }
            }
        }
    }
    outcomes
}

fn every_run_agrees(algorithm: Algorithm, rounds: u64) {
    let (a, b, c) = (Some('a'), Some('b'), Some('c'));
    for values in [[a, b, c], [a, a, b], [a, b, b], [a, b, None], [a, None, None]] {
        let start = trio(values.map(|value| Consensus::new(algorithm, value)));
        let outcomes = explore(start, &hearings(overlapping), rounds);
        assert!(outcomes.iter().any(|decided| decided.len() == 1), "{values:?}: no run decides");
        for decided in outcomes {
            assert!(decided.len() <= 1, "{values:?} gave {decided:?}");
            assert!(decided.iter().all(|value| values.contains(&Some(*value))));
        }
    }
}

#[test]
fn every_short_run_of_algorithm_2_agrees_through_the_change_to_the_shuffle_rule() {
    every_run_agrees(Algorithm::Es, SHUFFLE_AFTER + 6);
}

#[test]
fn every_short_run_of_algorithm_3_agrees() {
    every_run_agrees(Algorithm::Ess, 4);
}

/// Why there is a gate: timeouts alone let two processes end a round with no message in common.
#[test]
fn without_a_message_in_common_some_run_decides_twice() {
    for algorithm in [Algorithm::Es, Algorithm::Ess] {
        let start = trio(['a', 'b', 'b'].map(|value| Consensus::new(algorithm, Some(value))));
        assert!(explore(start, &hearings(|_| true), 2).iter().any(|decided| decided.len() == 2));
    }
}

#[test]
fn both_are_safe_everywhere_and_decide_in_their_environments() {
    use Environment::{Es, Ess, Majority, Ms};
    seeds(500, |seed| {
        for algorithm in [Algorithm::Es, Algorithm::Ess] {
            for environment in [Ms, Es, Ess, Majority] {
                let size = 1 + seed as usize % 7;
                let spare = if environment == Majority { (size - 1) / 2 } else { size - 1 };
                let crashes = seed as usize / 7 % (spare + 1);
                let run = Run::new(Setup { algorithm, environment, size, crashes, seed }).unwrap();
                let decisions = run.decisions();
                assert!(decisions.len() <= 1, "{run}");
                assert!(decisions.iter().all(|value| run.proposals.contains(value)), "{run}");
                let may_loop =
                    environment == Ms || (algorithm, environment) == (Algorithm::Es, Ess);
                assert!(run.all_decided() || may_loop, "{run}");
            }
        }
    });
}

#[test]
fn the_environments_keep_their_promises() {
    use crate::sim::environment::Adversary;
    seeds(100, |seed| {
        let rounds = |environment, crashes| {
            let rng = fastrand::Rng::with_seed(seed);
            let mut adversary = Adversary::new(environment, 5, crashes, rng);
            Vec::from_iter((1..20).map(|round| adversary.links(round)))
        };
        let [ms, es, ess] =
            [Environment::Ms, Environment::Es, Environment::Ess].map(|e| rounds(e, 3));
        for links in ms.iter().chain(&es).chain(&ess) {
            let source = links.source.unwrap();
            assert!(links.heard.iter().all(|heard| heard.is_empty() || heard.contains(&source)));
        }
        assert!(es[10..].iter().flat_map(|links| &links.heard).all(|h| [0, 2].contains(&h.len())));
        assert!(ess[10..].iter().all(|links| links.source == ess[10].source));
        let majority = rounds(Environment::Majority, 2);
        assert!(majority.iter().flat_map(|l| &l.heard).all(|h| h.is_empty() || h.len() >= 3));
    });
}

#[test]
fn impossible_setups_are_refused() {
    let refusal = |environment, size, crashes| {
        let setup = Setup { environment, size, crashes, ..Setup::default() };
        Run::new(setup).unwrap_err().to_string()
    };
    assert!(refusal(Environment::Es, 0, 0).contains("1 to 26"));
    assert!(refusal(Environment::Es, 27, 0).contains("1 to 26"));
    assert!(refusal(Environment::Es, 3, 3).contains("at most 2 of 3"));
    assert!(refusal(Environment::Majority, 4, 2).contains("at most 1 of 4"));
}
