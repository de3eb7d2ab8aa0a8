//! Taking stock, on every tick and whenever a peer has news: who is live, whether this replica
//! serves, and what its heartbeat says.

use std::time::Duration;

use super::{Output, Replica, To, peers::Peer};
use crate::{
    Cause, Event, Ticket,
    packet::{Body, Heartbeat, Standing},
};

/// A peer that has gone is remembered for this many times `drop_after`, in case it is flapping.
const REMEMBERED: u32 = 12;

impl Replica {
    pub(super) fn review(&mut self, tick: bool) {
        self.review_peers();
        if self.is_timed() {
            self.review_group();
        }
        match self.cluster {
            None => self.review_blank(tick),
            Some(_) => self.review_succession(),
        }
        self.review_membership();
        self.set_cause(self.find_cause());
        self.review_leaving();
        self.needs_review = false;

        let standing = self.find_standing();
        if standing != self.standing || tick {
            self.standing = standing;
            self.send_heartbeat(To::All);
        }
    }

    pub(super) fn send_heartbeat(&mut self, to: To) {
        let (ended, durable) = (self.state.ended, self.durable_round());
        // Afresh, since it must fit the cluster and the ticket that it is sent under.
        let standing = self.find_standing();
        self.send(to, Body::Heartbeat(Heartbeat { ended, durable, standing }));
    }

    /// A peer of this replica's cluster.
    pub(super) fn fellow(&self, ticket: Ticket) -> Option<&Peer> {
        let ours = |peer: &&Peer| peer.cluster.is_some() && peer.cluster == self.cluster();
        self.peers.get(ticket).filter(ours)
    }

    /// Whether a voter, perhaps this replica, can be counted on for the next round.
    pub(super) fn is_live(&self, voter: Ticket) -> bool {
        match voter == self.ticket {
            true => self.disk_trouble().is_none(),
            false => self.fellow(voter).is_some_and(|peer| peer.live),
        }
    }

    pub(super) fn set_cause(&mut self, cause: Option<Cause>) {
        if cause == self.cause {
            return;
        }
        self.report(cause.clone().map_or(Event::Serving, Event::NotServing));
        if let Some(cause) = &cause {
            self.fail_calls(cause, |_| true);
        }
        self.cause = cause;
    }

    fn review_peers(&mut self) {
        let (now, own, cluster) = (self.now, self.ticket, self.cluster());
        let (config, voters) = (&self.config, &self.state.roll.voters);
        for &voter in voters.list.iter().filter(|&&voter| voter != own) {
            self.peers.entry(voter, now);
        }
        for (ticket, peer) in self.peers.iter_mut() {
            if peer.review_life(now, own, config) && !peer.standing.leaving {
                let event = if peer.live { Event::PeerLive } else { Event::PeerSilent };
                self.outputs.push(Output::Event(event(ticket)));
            }
            if peer.is_newly_foreign(now, cluster, config) {
                let (cluster, mode) = (peer.cluster, peer.standing.mode);
                self.outputs.push(Output::Event(Event::Foreign { peer: ticket, cluster, mode }));
            }
            if now >= peer.since + config.drop_after {
                let missed = !peer.live && !peer.standing.leaving;
                peer.suspect = missed && (peer.suspect || voters.contains(ticket));
            }
        }
        self.peers.retain(|ticket, peer| {
            let gone = peer.has_exited() || peer.is_down_for(now, REMEMBERED * config.drop_after);
            peer.linked || voters.contains(ticket) || !gone
        });
    }

    fn find_cause(&self) -> Option<Cause> {
        if let Some(trouble) = self.disk_trouble() {
            return Some(Cause::Disk(trouble.to_owned()));
        }
        if self.is_blank() {
            return Some(self.blank_cause());
        }
        if self.timed.is_rejoining() {
            return Some(Cause::Merging);
        }
        let voters = &self.state.roll.voters.list;
        // After a pause, the list may be one that the others have long replaced.
        let outdated = self.peers.live().any(|(_, peer)| {
            let later = peer.standing.voters.epoch > self.state.roll.voters.epoch;
            later && peer.standing.serving && peer.cluster == self.cluster()
        });
        if !self.is_timed() && !outdated && !self.gate().opens(|voter| self.is_live(voter)) {
            let missing = Vec::from_iter(voters.iter().copied().filter(|&v| !self.is_live(v)));
            let (live, voters) = (voters.len() - missing.len(), voters.len());
            let is_fresh = |at: Duration| self.now < at + self.config.peer_timeout;
            return Some(match &self.entered {
                // Links take a moment to come up, which is no reason to alarm an operator.
                Some((at, cause)) if is_fresh(*at) && self.cause.is_some() => cause.clone(),
                _ => Cause::NoMajority { live, voters, missing },
            });
        }
        let waiting = if self.is_awaited() { Cause::Merging } else { Cause::Joining };
        (!self.membership.joined).then_some(waiting)
    }

    fn find_standing(&self) -> Standing {
        let heard =
            self.peers.iter().filter(|(_, p)| p.is_heard(self.now, self.config.peer_timeout));
        Standing {
            mode: self.config.mode,
            able: self.disk_trouble().is_none(),
            serving: self.cause.is_none(),
            leaving: self.is_leaving(),
            drained: self.is_drained(),
            hears: heard.map(|(ticket, _)| ticket).collect(),
            voters: self.state.roll.voters.clone(),
            silent: self.silent_voters(),
            following: self.is_following(),
            awaited: self.is_awaited(),
            merging: self.timed.is_merging(),
            intent: self.intent(),
            promise: self.blank.shown.clone(),
            // Heirs must not move to a cluster that a crash here would undo.
            succession: (self.cluster.as_ref().filter(|_| self.is_cluster_saved()))
                .and_then(|cluster| cluster.succession.clone()),
        }
    }
}
