//! Leaving: when a replica that has been told to stop may exit.

use std::time::Duration;

use super::{Replica, peers::Peer};
use crate::{Cause, Event, HEARTBEAT};

pub(super) struct Leaving {
    since: Duration,
    had_majority_at: Duration,
    left: bool,
}

impl Replica {
    /// Begins to leave. The replica goes on serving until it reports [`Event::Left`].
    pub fn leave(&mut self, now: Duration) {
        self.advance(now);
        self.leaving.get_or_insert(Leaving {
            since: self.now,
            had_majority_at: self.now,
            left: false,
        });
        self.needs_review = true;
    }

    /// Whether it has begun to leave.
    pub fn is_leaving(&self) -> bool {
        self.leaving.is_some()
    }

    pub(super) fn is_drained(&self) -> bool {
        self.leaving.as_ref().is_some_and(|leaving| self.now >= leaving.since + self.config.drain)
    }

    pub(super) fn review_leaving(&mut self) {
        let Some(leaving) = self.leaving.as_mut().filter(|leaving| !leaving.left) else { return };
        if !matches!(self.cause, Some(Cause::NoMajority { .. })) {
            leaving.had_majority_at = self.now;
        }
        // With no majority to decide it, or nobody to hand over to, a voter keeps its vote.
        let hopeless = self.now >= leaving.had_majority_at + self.config.drop_after;
        let free =
            hopeless || self.is_removed() || !self.peers.iter().any(|(_, peer)| self.stays(peer));
        // One that is merging may hold the only copy of some facts.
        if self.is_blank() || (self.is_drained() && free && !self.timed.is_merging()) {
            self.leaving.iter_mut().for_each(|leaving| leaving.left = true);
            self.report(Event::Left { needed: !self.is_blank() && !self.is_removed() });
        }
    }

    /// Whether a peer means to stay. One that is only briefly silent must not be left behind with
    /// a list whose majority has gone.
    fn stays(&self, peer: &Peer) -> bool {
        let present = !peer.is_down_for(self.now, self.config.drop_after);
        present && !peer.standing.leaving && !peer.is_in_other_than(self.cluster())
    }

    /// Whether those that remain could restart from their disks without this replica.
    fn is_removed(&self) -> bool {
        let roll = &self.state.roll;
        let knows = |voter| {
            self.fellow(voter).is_some_and(|peer| {
                peer.durable >= roll.settled_at && !peer.standing.voters.contains(self.ticket)
            })
        };
        // Voters that had not yet heard of its leaving may have begun to admit it.
        let announced = self.leaving.as_ref().is_some_and(|l| self.now >= l.since + HEARTBEAT);
        announced && !self.is_voter() && roll.change.is_none() && self.gate().opens(knows)
    }
}
