//! `timed` mode: rejoining, for a replica whose peers may have gone on without it.
//!
//! It draws a new ticket, clones a group whole, and then adds all that only it holds. If no group is
//! in reach, the replica that has ended the highest round founds one.

use std::mem;

use super::{Replica, calls::FEED_BYTES, rounds::Rounds, timed::Timed};
use crate::{
    Cause, Event, Fact, Kind, Position, Store, Ticket,
    round::{Pool, RoundState},
    voters::Roll,
};

impl Replica {
    pub(super) fn rejoin(&mut self, reason: &'static str) {
        let Timed { owed, paying, splits, .. } = mem::take(&mut self.timed);
        (self.timed.rejoining, self.timed.group_seen, self.timed.splits) = (true, self.now, splits);
        for fact in owed.iter().chain(&paying) {
            self.store.insert(self.state.ended, fact);
        }
        self.ticket = Ticket(self.rng.u64(1..));
        self.peers = Default::default();
        self.rounds = Rounds::default();
        self.cloner.reset();
        self.membership.start_over();
        self.disk.change_cluster();
        self.needs_review = true;
        self.report(Event::Rejoining { reason });
        self.set_cause(Some(Cause::Merging));
    }

    pub(super) fn review_rejoining(&mut self) {
        if self.peers.live().any(|(_, peer)| peer.standing.awaited) {
            self.timed.group_seen = self.now;
            return self.clone_best_group();
        }
        // A group whose disks are failing is not live, and yet will serve again.
        let ailing = self.peers.iter().any(|(_, peer)| {
            let heard = peer.is_heard(self.now, self.config.peer_timeout);
            heard && peer.standing.awaited && !peer.standing.able
        });
        // Finding nobody means nothing while there is nowhere to look.
        if ailing || (self.unresolved && self.peers.live().next().is_none()) {
            self.timed.group_seen = self.now;
        }
        let waited = self.now >= self.timed.group_seen + self.config.peer_timeout;
        let behind = self.peers.live().any(|(ticket, peer)| {
            let has_state = peer.cluster.is_some() || peer.standing.merging;
            has_state && (peer.ended, ticket) > (self.state.ended, self.ticket)
        });
        if (waited || self.config.alone) && !behind {
            self.cloner.reset();
            self.timed.rejoining = false;
            self.state.roll = Roll::founded(self.state.roll.voters.epoch + 1, vec![self.ticket]);
            self.timed.awaited_from = Some(self.state.roll.voters.epoch);
            self.entered_cluster();
        }
    }

    /// After a whole clone: finds what this replica held and the group does not.
    pub(super) fn owe(&mut self, old_store: &Store, mut old_state: RoundState) {
        let active = mem::take(&mut old_state.weak_set.active);
        let held = old_store.since(Position::default()).map(|(_, fact)| fact).chain(active.iter());
        let owed = Vec::from_iter(held.filter(|fact| !self.store.covers(fact)).cloned());
        let contested = |fact: &Fact| {
            let theirs = self.state.decision(fact.object(), &self.store);
            fact.kind() == Kind::Decision && theirs.is_some_and(|theirs| theirs != fact)
        };
        if owed.iter().any(contested) {
            self.note_split("a name has been decided in more than one way");
        }
        self.disk.extra.extend(owed.iter().cloned());
        self.rounds.pool.inherit(old_state);
        (self.timed.owed, self.timed.rejoining) = (owed.into(), false);
        self.timed.group_seen = self.now;
    }

    pub(super) fn feed_owed(&mut self, pool: &mut Pool) {
        let Timed { owed, paying, .. } = &mut self.timed;
        if !paying.is_empty() || owed.is_empty() {
            return;
        }
        let mut bytes = 0;
        while let Some(fact) = owed.pop_front_if(|_| bytes < self.config.piece(FEED_BYTES)) {
            if !self.store.covers(&fact) {
                bytes += fact.cost();
                paying.push(fact);
            }
        }
        self.needs_review |= paying.is_empty();
        pool.facts.extend(paying.iter().cloned());
    }

    pub(super) fn settle_owed(&mut self) {
        if !self.timed.paying.is_empty() {
            self.timed.paying.retain(|fact| !self.store.covers(fact));
            self.needs_review |= !self.timed.is_merging();
        }
    }
}
