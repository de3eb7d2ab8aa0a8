//! `timed` mode: giving up on peers, and noticing a split.
//!
//! The voters are those whom a round waits for, and they change by the same decided steps as in
//! `majority` mode. A replica that finds itself outside its group rejoins (`merge.rs`).

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};

use super::{Replica, peers::Peer};
use crate::{Event, Fact, Ticket, voters::Voters};

#[derive(Default)]
pub(super) struct Timed {
    /// Voters that rounds no longer wait for. One that returns has to rejoin.
    pub given_up: BTreeSet<Ticket>,
    /// The epoch from which the others have waited for this replica.
    pub awaited_from: Option<u64>,
    pub rejoining: bool,
    /// When a group that this replica could be in was last live.
    pub group_seen: Duration,
    /// Facts that the group lacks: those not yet given to a round, and those not yet stable.
    pub owed: VecDeque<Fact>,
    pub paying: Vec<Fact>,
    /// Donors that had given up on voters, and on which. Those voters may lack their facts.
    donors: BTreeMap<Ticket, Vec<Ticket>>,
    sees_rival: bool,
    /// When this replica's disk was last in trouble.
    unable_at: Option<Duration>,
    pub splits: u64,
}

impl Timed {
    pub fn is_rejoining(&self) -> bool {
        self.rejoining
    }

    pub fn is_merging(&self) -> bool {
        self.rejoining || !self.owed.is_empty() || !self.paying.is_empty()
    }
}

impl Replica {
    /// Whether this replica has ended a round in which all its peers waited for it.
    pub(super) fn is_awaited(&self) -> bool {
        self.timed.awaited_from.is_some() && self.is_voter()
    }

    /// Whether its rounds may have parted from ours.
    pub(super) fn is_estranged(&self, ticket: Ticket) -> bool {
        self.timed.given_up.contains(&ticket)
            || (self.is_timed() && self.peers.get(ticket).is_some_and(|p| self.is_rival(ticket, p)))
    }

    /// Whether this replica may take over that peer's round state.
    pub(super) fn may_follow(&self, ticket: Ticket) -> bool {
        !self.is_timed() || self.gate().counted().any(|voter| voter == ticket)
    }

    /// Whether it may begin to serve.
    pub(super) fn has_merged(&self) -> bool {
        let peers_merged = self.peers.live().all(|(_, peer)| !peer.standing.merging);
        self.is_awaited() && !self.timed.is_merging() && peers_merged && !self.timed.sees_rival
    }

    pub(super) fn after_stall(&mut self, gap: Duration) {
        let company = self.is_voter() && self.state.roll.voters.list.len() > 1;
        if self.is_timed() && company && gap > self.config.peer_timeout / 2 {
            self.rejoin("it has stalled, and its peers may have given up on it");
        }
    }

    pub(super) fn after_timed_change(&mut self, before: &Voters) {
        let voters = &self.state.roll.voters;
        // One that was dropped is a rival only if it goes on to say so.
        for (ticket, peer) in self.peers.iter_mut() {
            peer.standing.awaited &= voters.contains(ticket) || !before.contains(ticket);
        }
        self.timed.given_up.retain(|&ticket| voters.contains(ticket));
        self.timed
            .donors
            .retain(|_, given_up| given_up.iter().any(|&voter| voters.contains(voter)));
        if self.timed.donors.keys().any(|&donor| !voters.contains(donor)) {
            self.rejoin("it has cloned from both sides of a split");
        } else if self.timed.awaited_from.is_some() && !self.is_voter() && !self.is_leaving() {
            self.rejoin("its peers have dropped it");
        }
    }

    /// Call before taking over a donor's state.
    pub(super) fn note_donor(&mut self, donor: Ticket) {
        let given_up = self.peers.get(donor).map(|peer| peer.standing.silent.clone());
        if let Some(given_up) = given_up.filter(|given_up| self.is_timed() && !given_up.is_empty())
        {
            self.timed.donors.insert(donor, given_up);
        }
    }

    pub(super) fn review_group(&mut self) {
        if self.timed.rejoining {
            return self.review_rejoining();
        }
        if self.is_blank() {
            return self.timed.group_seen = self.now;
        }
        if self.is_voter() && self.state.ended >= self.state.roll.settled_at {
            self.timed.awaited_from.get_or_insert(self.state.roll.voters.epoch);
        }
        let leads = |voter| self.fellow(voter).is_some_and(|p| p.live && p.standing.awaited);
        if self.is_awaited() || self.gate().counted().any(leads) {
            self.timed.group_seen = self.now;
        }
        let sees_rival = self.rivals().next().is_some();
        if sees_rival && !self.timed.sees_rival {
            self.note_split("another group has been serving beside this one");
        }
        self.timed.sees_rival = sees_rival;
        match self.reason_to_rejoin() {
            Some(reason) => self.rejoin(reason),
            None => self.give_up_on_the_silent(),
        }
    }

    fn reason_to_rejoin(&self) -> Option<&'static str> {
        let from = self.timed.awaited_from.unwrap_or(u64::MAX);
        let disowns = |peer: &Peer| {
            let standing = &peer.standing;
            let dropped = standing.voters.epoch >= from && !standing.voters.contains(self.ticket);
            let dropped = dropped && !self.is_leaving();
            standing.awaited && (dropped || standing.silent.contains(&self.ticket))
        };
        let own_rank = rank(self.gate().counted());
        let outranks = |peer: &Peer| {
            let in_reach = |voter| self.peers.get(voter).is_some_and(Peer::is_up);
            rank(group_of(peer)) > own_rank && group_of(peer).all(in_reach)
        };
        let all_leave = self.gate().counted().all(|voter| self.is_leaver(voter));
        if self.gate().counted().filter_map(|voter| self.fellow(voter)).any(disowns) {
            Some("its peers have given up on it")
        } else if self.rivals().any(outranks) {
            Some("it merges into a larger group")
        } else if all_leave && self.rivals().next().is_some() {
            Some("its whole group is leaving, and hands its facts to another")
        } else if self.now >= self.timed.group_seen + self.config.peer_timeout {
            Some("the group that it followed has gone")
        } else {
            None
        }
    }

    fn give_up_on_the_silent(&mut self) {
        if self.disk_trouble().is_some() {
            self.timed.unable_at = Some(self.now);
        }
        // Its peers' disks may have stalled with its own, and come back with it.
        let lately = |unable_at| self.now < unable_at + self.config.peer_timeout;
        if !self.is_awaited() || self.timed.unable_at.is_some_and(lately) {
            return;
        }
        for &voter in &self.state.roll.voters.list {
            let down = |peer: &Peer| {
                peer.is_down_for(self.now, self.config.peer_timeout)
                    || peer.is_in_other_than(self.cluster())
            };
            if self.peers.get(voter).is_some_and(down) {
                self.timed.given_up.insert(voter);
            }
        }
    }

    /// An awaited replica is on the list of every other in its group.
    fn is_rival(&self, ticket: Ticket, peer: &Peer) -> bool {
        let ours = peer.cluster == self.cluster() && self.may_follow(ticket);
        self.is_awaited() && peer.standing.awaited && !peer.standing.leaving && !ours
    }

    fn rivals(&self) -> impl Iterator<Item = &Peer> {
        let rivals = self.peers.live().filter(|(ticket, peer)| self.is_rival(*ticket, peer));
        rivals.map(|(_, peer)| peer)
    }

    pub(super) fn note_split(&mut self, evidence: &'static str) {
        self.timed.splits += 1;
        self.report(Event::Split { evidence });
    }

    pub(super) fn clone_best_group(&mut self) {
        let groups = self.peers.live().filter(|(_, peer)| peer.standing.awaited);
        let best = groups.map(|(_, peer)| (rank(group_of(peer)), peer.cluster)).max();
        if let Some((best, Some(cluster))) = best {
            self.clone_whole(cluster, |_, p| p.standing.awaited && rank(group_of(p)) == best);
        }
    }
}

/// The voters that a peer's rounds wait for.
fn group_of(peer: &Peer) -> impl Iterator<Item = Ticket> {
    let standing = &peer.standing;
    standing.voters.list.iter().copied().filter(|voter| !standing.silent.contains(voter))
}

/// Of two groups, the lower merges into the higher.
fn rank(group: impl Iterator<Item = Ticket>) -> (usize, Ticket) {
    group.fold((0, Ticket(0)), |(size, highest), ticket| (size + 1, highest.max(ticket)))
}
