//! The read barrier, which the printed `get` lacks.
//!
//! A probe asks for the highest round that each peer has sent. If enough voters to open the gate
//! name rounds that this replica has ended, then no later round had ended anywhere when the probe
//! left. So this replica holds the fact of every call that had finished, as active or as stable.

use std::{collections::BTreeMap, mem};

use crate::{CallId, Ticket, gate::Gate};

pub(crate) struct Barrier {
    /// Starts at random, so that no answer to an earlier process's probe is taken for one of ours.
    probe: u64,
    named: BTreeMap<Ticket, u64>,
    /// The calls that arrived before the probe left. Empty when none is out.
    served: Vec<CallId>,
    next: Vec<CallId>,
}

impl Barrier {
    pub fn new(probe: u64) -> Self {
        Self { probe, named: BTreeMap::new(), served: Vec::new(), next: Vec::new() }
    }

    pub fn enter(&mut self, call: CallId) {
        self.next.push(call);
    }

    /// Gives a new probe to send, if calls wait and none is out.
    pub fn ask(&mut self) -> Option<u64> {
        if !self.served.is_empty() || self.next.is_empty() {
            return None;
        }
        mem::swap(&mut self.served, &mut self.next);
        self.named.clear();
        self.probe = self.probe.wrapping_add(1);
        Some(self.probe)
    }

    /// The probe that is out.
    pub fn pending(&self) -> Option<u64> {
        (!self.served.is_empty()).then_some(self.probe)
    }

    pub fn name(&mut self, probe: u64, peer: Ticket, round: u64) {
        if probe == self.probe {
            self.named.entry(peer).or_insert(round);
        }
    }

    /// Whether calls may go on. An answer stays true when the voters change; it may just not count.
    pub fn is_passed(&self, gate: &Gate<'_>, ended: u64) -> bool {
        let named = gate.opens(|voter| self.named.get(&voter).is_some_and(|&round| round <= ended));
        #[cfg(test)]
        let named = named || gate.config.flaw == Some(crate::config::Flaw::NoBarrier);
        named && !self.served.is_empty()
    }

    /// Gives the calls that have passed.
    pub fn take(&mut self) -> Vec<CallId> {
        mem::take(&mut self.served)
    }

    pub fn retain(&mut self, waits: impl Fn(&CallId) -> bool) {
        self.served.retain(&waits);
        self.next.retain(&waits);
    }
}
