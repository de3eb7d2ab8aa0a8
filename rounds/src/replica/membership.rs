//! Which change of voters to propose, and when a replica has joined.
//!
//! All of this is policy, read off heartbeats that may be stale. Safety rests only on each change
//! being decided in the rounds.

use std::time::Duration;

use super::{Replica, To, clone::LAG_MAX, peers::Peer};
use crate::{Event, HEARTBEAT, Ticket, gate::majority, packet::Body, voters::Voters};

/// A dead voter is not dropped from a list this short unless something waits on that: the next
/// death would stop the shorter list too, and the dead one may yet return.
const KEPT_VOTERS: usize = 3;
/// A probe that is sent only to be answered.
const PING: u64 = 0;

#[derive(Default)]
pub(super) struct Membership {
    /// Admitted once, or past `--max-voters`. Being dropped later does not stop a replica serving.
    pub joined: bool,
    /// The epoch to change, and the list to change it to.
    wanted: Option<(u64, Vec<Ticket>)>,
    wanted_since: Option<Duration>,
}

impl Membership {
    pub fn wanted_change(&self, voters: &Voters) -> Option<&Vec<Ticket>> {
        self.wanted.as_ref().filter(|(epoch, _)| *epoch == voters.epoch).map(|(_, list)| list)
    }

    /// Whether a change waits to hear from this peer.
    pub fn awaits(&self, peer: &Peer) -> bool {
        self.wanted_since.is_some() && peer.heard <= self.wanted_since
    }

    /// Has the peers show life again before a change is staked on them.
    pub fn reconsider(&mut self) {
        (self.wanted, self.wanted_since) = (None, None);
    }

    pub fn start_over(&mut self) {
        *self = Self::default();
    }
}

impl Replica {
    pub(super) fn review_membership(&mut self) {
        self.membership.joined |= match self.is_timed() {
            true => self.has_merged(),
            false => self.is_voter() || (self.is_following() && !self.has_room()),
        };
        let proposes = self.is_voter() && (!self.is_timed() || self.is_awaited());
        self.membership.wanted = None;
        if !proposes || self.next_change(None).is_none() {
            return self.membership.wanted_since = None;
        }
        // A peer that has just died is still live until it times out. So a change is staked only
        // on those heard after it was first wanted, and a probe has them all speak.
        if self.membership.wanted_since.is_none() {
            self.send(To::All, Body::Probe(PING));
        }
        let since = *self.membership.wanted_since.get_or_insert(self.now);
        let list = self.next_change(Some(since.max(self.now.saturating_sub(2 * HEARTBEAT))));
        self.membership.wanted = list.map(|list| (self.state.roll.voters.epoch, list));
    }

    /// After a round or a clone.
    pub(super) fn note_voters(&mut self, before: &Voters) {
        let voters = &self.state.roll.voters;
        self.needs_review |= self.state.ended == self.state.roll.settled_at;
        if voters == before {
            return;
        }
        let not_in =
            |a: &Voters, b: &Voters| a.list.iter().copied().filter(|&t| !b.contains(t)).collect();
        let (added, removed) = (not_in(voters, before), not_in(before, voters));
        let during = self.membership.wanted_since.take().unwrap_or(self.now)..self.now;
        self.report(Event::Voters { voters: voters.list.clone(), added, removed, during });
        self.needs_review = true;
        self.after_timed_change(before);
    }

    /// The voters that this replica would drop.
    pub(super) fn silent_voters(&self) -> Vec<Ticket> {
        if self.is_timed() {
            return self.timed.given_up.iter().copied().collect();
        }
        let silent = |peer: &Peer| {
            // One that `recover` has moved to another cluster is as gone as a dead one.
            peer.is_in_other_than(self.cluster())
                || peer.is_down_for(self.now, self.config.drop_after)
        };
        let voters = self.state.roll.voters.list.iter().copied();
        voters.filter(|&voter| self.peers.get(voter).is_some_and(silent)).collect()
    }

    fn next_change(&self, heard_after: Option<Duration>) -> Option<Vec<Ticket>> {
        let voters = &self.state.roll.voters;
        let count = voters.list.len();
        let is_up = |ticket| {
            self.is_up(ticket) && self.peers.get(ticket).is_none_or(|peer| peer.heard > heard_after)
        };
        let up = |list: &[Ticket]| list.iter().filter(|&&voter| is_up(voter)).count();
        let works = |list: &Vec<Ticket>| self.is_timed() || up(list) >= majority(list.len());

        if !self.timed.given_up.is_empty() {
            // Every round of `timed` mode hears all the living, so any number may go at once.
            return Some(self.gate().counted().collect());
        }
        let newcomer = self.candidate().filter(|&ticket| is_up(ticket) && self.has_room());
        // The last voter first hands over to a replica that stays.
        let heir = voters.list.iter().any(|&voter| is_up(voter) && !self.is_leaver(voter));
        let leavers = voters.list.iter().filter(|&&voter| heir && self.has_drained(voter));
        let without_leaver = leavers.clone().map(|&leaver| voters.without(leaver)).find(works);

        let holds_up_a_change = newcomer.is_some() || leavers.count() > 0;
        let dead = voters.list.iter().find(|&&voter| !self.is_timed() && self.is_dead(voter));
        let without_dead = dead.filter(|_| count > KEPT_VOTERS || holds_up_a_change);
        let without_dead = without_dead.map(|&dead| voters.without(dead)).filter(works);

        // A newcomer that dies at once must not take the majority with it.
        let safe = self.is_timed() || count == 1 || up(&voters.list) >= majority(count + 1);
        let with_newcomer = newcomer.filter(|_| safe).map(|newcomer| voters.with(newcomer));
        without_dead.or(with_newcomer).or(without_leaver)
    }

    /// Whether this replica is in step enough to be made a voter.
    pub(super) fn is_following(&self) -> bool {
        let cluster = self.cluster();
        let near =
            |peer: &Peer| peer.cluster != cluster || peer.ended <= self.state.ended + LAG_MAX;
        cluster.is_some()
            && self.is_cluster_saved()
            && self.peers.live().all(|(ticket, peer)| near(peer) || !self.may_follow(ticket))
    }

    /// A follower that is ready to vote.
    fn candidate(&self) -> Option<Ticket> {
        let voters = &self.state.roll.voters;
        let ready = |(ticket, peer): &(Ticket, &Peer)| {
            let standing = &peer.standing;
            let mutual = |voter: Ticket| {
                let hears = self.fellow(voter).is_some_and(|v| v.standing.hears.contains(ticket));
                (voter == self.ticket || hears) && standing.hears.contains(&voter)
            };
            let settled = standing.following && standing.voters == *voters && !peer.suspect;
            settled && !standing.leaving && !voters.contains(*ticket) && self.gate().opens(mutual)
        };
        self.peers.iter().filter(|(ticket, _)| self.is_up(*ticket)).find(ready).map(|(t, _)| t)
    }

    /// Leaving and dead voters do not count, since they are about to make room.
    fn has_room(&self) -> bool {
        let voters = self.state.roll.voters.list.iter();
        let staying = voters.filter(|&&voter| !self.is_leaver(voter) && !self.is_dead(voter));
        self.is_timed() || staying.count() < self.config.max_voters
    }

    /// Whether a majority has found it silent for `drop_after`.
    fn is_dead(&self, voter: Ticket) -> bool {
        self.gate().opens(|witness| match self.fellow(witness) {
            Some(peer) => peer.live && peer.standing.silent.contains(&voter),
            None => witness == self.ticket && self.silent_voters().contains(&voter),
        })
    }

    fn is_up(&self, ticket: Ticket) -> bool {
        self.is_live(ticket) && self.peers.get(ticket).is_none_or(Peer::is_up)
    }

    pub(super) fn is_leaver(&self, ticket: Ticket) -> bool {
        let own = ticket == self.ticket && self.is_leaving();
        own || self.peers.get(ticket).is_some_and(|peer| peer.standing.leaving)
    }

    fn has_drained(&self, ticket: Ticket) -> bool {
        let own = ticket == self.ticket && self.is_drained();
        own || self.peers.get(ticket).is_some_and(|peer| peer.standing.drained)
    }
}
