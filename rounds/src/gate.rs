//! The gate: when a round may end. It is the only part of a round that knows who sent what.
//!
//! The algorithms need one thing of it: any two replicas that end a round have heard one of its
//! messages in common.

use std::collections::BTreeSet;

use crate::{Config, Mode, Ticket};

pub(crate) struct Gate<'a> {
    pub config: &'a Config,
    pub voters: &'a [Ticket],
    /// Always empty in `majority` mode.
    pub given_up: &'a BTreeSet<Ticket>,
}

impl Gate<'_> {
    /// Whether the voters for which `heard` holds are enough.
    pub fn opens(&self, heard: impl Fn(Ticket) -> bool) -> bool {
        self.counted().filter(|&voter| heard(voter)).count() >= self.needed()
    }

    pub fn needed(&self) -> usize {
        #[cfg(test)]
        if self.config.flaw == Some(crate::config::Flaw::MinorityGate) {
            return (self.voters.len() / 2).max(1);
        }
        match self.config.mode {
            Mode::Majority => majority(self.voters.len()),
            Mode::Timed => self.counted().count().max(1),
        }
    }

    /// The voters that count.
    pub fn counted(&self) -> impl Iterator<Item = Ticket> {
        self.voters.iter().copied().filter(|voter| !self.given_up.contains(voter))
    }
}

pub(crate) fn majority(voters: usize) -> usize {
    voters / 2 + 1
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every set of tickets below 8 that opens the gate, as a bit mask.
    fn quorums(voters: &[Ticket]) -> Vec<u64> {
        let gate = Gate { config: &Config::default(), voters, given_up: &BTreeSet::new() };
        (0..256).filter(|mask| gate.opens(|voter| mask >> voter.0 & 1 == 1)).collect()
    }

    fn overlap(a: u64, b: u64) -> bool {
        let list = |voters| Vec::from_iter((0..voters).map(Ticket));
        let (a, b) = (quorums(&list(a)), quorums(&list(b)));
        a.iter().all(|a| b.iter().all(|b| a & b != 0))
    }

    #[test]
    fn quorums_overlap_for_lists_one_step_apart_and_not_for_two() {
        for voters in 1..=6 {
            assert!(overlap(voters, voters) && overlap(voters, voters + 1));
        }
        assert!(!overlap(3, 5));
    }
}
