//! One stream of rounds for all objects: the weak-set, every live instance and the voter list, run
//! as one round algorithm. Nothing here knows who sent a message.

use std::{collections::BTreeMap, mem, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    Algorithm, Fact, Kind, Store,
    consensus::{Instance, Vote},
    fact::Object,
    facts::Facts,
    voters::{Roll, RollCall},
    votes::Votes,
    weak_set::WeakSet,
};

/// All that a replica needs, beside the store, to take part in the next round.
///
/// It does not change while a round is open, and the message is a function of it. So a replica that
/// restarts from it sends the same message again.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct RoundState {
    pub ended: u64,
    pub weak_set: WeakSet,
    pub instances: BTreeMap<Object, Instance<Fact>>,
    pub roll: Roll,
}

/// What one replica says in one round.
#[derive(Clone, Debug)]
pub(crate) struct Message {
    pub round: u64,
    pub weak_set: WeakSet,
    pub votes: Arc<Votes>,
    pub roll: RollCall,
}

/// Facts and proposals that wait for the next round to open.
#[derive(Default)]
pub(crate) struct Pool {
    pub facts: Facts,
    pub proposals: Vec<Fact>,
}

/// What a round brought about.
pub(crate) struct Outcome {
    pub stable: usize,
    pub decisions: usize,
}

impl RoundState {
    /// Takes up what is news in `pool`, and tells whether anything was. Only between rounds.
    pub fn take_up(&mut self, pool: Pool, store: &Store) -> bool {
        let facts = self.weak_set.beyond(&pool.facts).filter(|fact| !store.covers(fact));
        let facts = Vec::from_iter(facts);
        let mut news = !facts.is_empty();
        for decision in facts.iter().filter(|fact| fact.kind() == Kind::Decision) {
            self.instances.remove(decision.object());
        }
        self.weak_set.add(facts);
        for proposal in pool.proposals {
            let name = proposal.object();
            if !self.instances.contains_key(name) && !self.is_decided(name, store) {
                self.instances.entry(Object::of(&proposal)).or_default().offer(&proposal);
                news = true;
            }
        }
        news
    }

    /// Opens the next round.
    pub fn begin(&mut self, algorithm: Algorithm) {
        for instance in self.instances.values_mut() {
            instance.begin(algorithm, self.ended + 1);
        }
    }

    pub fn message(&self) -> Message {
        Message {
            round: self.ended + 1,
            weak_set: self.weak_set.clone(),
            votes: Arc::new(Votes::from(&self.instances)),
            roll: self.roll.call(),
        }
    }

    /// Ends the open round.
    pub fn compute(
        &mut self,
        algorithm: Algorithm,
        own: &Message,
        others: &[&Message],
        store: &mut Store,
    ) -> Outcome {
        self.ended += 1;
        let heard = || others.iter().copied().chain([own]);
        let weak_sets = Vec::from_iter(others.iter().map(|message| &message.weak_set));
        let stable = self.weak_set.compute(self.ended, &weak_sets, store);
        self.roll.compute(self.ended, &Vec::from_iter(heard().map(|message| &message.roll)));

        let mut instances = mem::take(&mut self.instances);
        for message in others {
            let unknown = message.votes.beyond(instances.keys()).map(|(name, _)| name);
            for name in Vec::from_iter(unknown) {
                // Peers vote for a round after a decision is known here.
                if !self.is_decided(name.key(), store) {
                    instances.insert(name.clone(), Instance::default());
                }
            }
        }
        let mut finders = Vec::from_iter(heard().map(|message| message.votes.finder()));
        let (missing, mut votes, mut decided) = (Vote::default(), Vec::new(), Vec::new());
        instances.retain(|name, instance| {
            // A decider sends the decision as a fact in place of its vote.
            if self.is_decided(name.key(), store) {
                return false;
            }
            votes.clear();
            votes.extend(finders.iter_mut().map(|finder| finder(name).unwrap_or(&missing)));
            let decision = instance.compute(algorithm, self.ended, &votes);
            let live = decision.is_none() && instance.offered().is_some();
            decided.extend(decision);
            live
        });
        self.instances = instances;
        let decisions = decided.len();
        self.weak_set.add(decided);
        Outcome { stable, decisions }
    }

    pub fn is_decided(&self, name: &[u8], store: &Store) -> bool {
        self.decision(name, store).is_some()
    }

    pub fn decision<'a>(&'a self, name: &[u8], store: &'a Store) -> Option<&'a Fact> {
        self.weak_set.active.find(name).or_else(|| store.first(name))
    }

    /// Whether anything but active facts needs another round.
    pub fn is_deciding(&self) -> bool {
        !self.instances.is_empty()
            || self.roll.change.is_some()
            || self.ended < self.roll.settled_at
    }
}

impl Message {
    /// Roughly its size in memory.
    pub fn cost(&self) -> u64 {
        let offered = self.votes.iter().filter_map(|(_, vote)| vote.offered());
        let facts = self.weak_set.active.cost() + self.weak_set.just_stable.cost();
        facts + offered.map(Fact::cost).sum::<u64>()
    }
}

impl Pool {
    /// Keeps what a message holds that `state` does not.
    pub fn absorb(&mut self, message: &Message, state: &RoundState) {
        self.facts.extend(state.weak_set.beyond(&message.weak_set.active));
        let unknown = message.votes.beyond(state.instances.keys());
        self.proposals.extend(unknown.filter_map(|(_, vote)| vote.offered()).cloned());
    }

    /// Keeps what a replica had in flight before a clone replaced its state.
    pub fn inherit(&mut self, old: RoundState) {
        self.facts.extend(old.weak_set.active);
        self.proposals.extend(old.instances.values().filter_map(Instance::offered).cloned());
    }
}
