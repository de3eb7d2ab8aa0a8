//! A blank replica: it clones a cluster that it can hear, or else takes part in forming one.

use std::{collections::BTreeSet, time::Duration};

use super::{Replica, peers::Peer};
use crate::{
    Cause, ClusterId, Event, Ticket,
    forming::{Charter, Intent, Promise},
    packet::Cluster,
    voters::Roll,
};

#[derive(Default)]
pub(super) struct Blank {
    discovered: Option<BTreeSet<Ticket>>,
    discovered_at: Duration,
    pub promise: Promise,
    /// The promise as it is on the disk.
    pub shown: Promise,
}

impl Blank {
    pub fn discover(&mut self, now: Duration, tickets: Option<BTreeSet<Ticket>>) {
        if tickets != self.discovered {
            (self.discovered, self.discovered_at) = (tickets, now);
        }
    }
}

impl Replica {
    pub(super) fn review_blank(&mut self, tick: bool) {
        match self.intent() {
            Intent::Joining => self.clone_a_cluster(),
            Intent::Willing => self.form(tick),
            Intent::Waiting => {}
        }
    }

    pub(super) fn intent(&self) -> Intent {
        if !self.is_blank() || self.heard_peers().any(|peer| peer.cluster.is_some()) {
            return Intent::Joining;
        }
        let told = self.heard_peers().any(|peer| peer.standing.intent == Intent::Joining);
        match self.config.form && !told && self.is_discovery_complete() {
            true => Intent::Willing,
            false => Intent::Waiting,
        }
    }

    pub(super) fn blank_cause(&self) -> Cause {
        let other_mode = self.heard_peers().any(|peer| peer.standing.mode != self.config.mode);
        let (found, expect) = (1 + self.willing_peers().count(), self.config.expect);
        match self.intent() {
            _ if self.cloner.is_busy() => Cause::Cloning,
            Intent::Joining if other_mode || self.clusters_in_reach(false).len() > 1 => {
                Cause::Foreign
            }
            Intent::Joining => Cause::Cloning,
            Intent::Waiting if !self.config.form => Cause::MayNotForm,
            Intent::Waiting => Cause::Discovering,
            Intent::Willing if found < expect => Cause::TooFew { found, expect },
            Intent::Willing => Cause::Forming,
        }
    }

    fn is_discovery_complete(&self) -> bool {
        // A quorum of one shares nobody with another, so it gives discovery time to find more.
        let patient = self.config.expect > 1
            || self.now >= self.blank.discovered_at + self.config.peer_timeout / 2;
        let answered = |ticket: &Ticket| {
            let timeout = self.config.peer_timeout;
            *ticket == self.ticket
                || self.peers.get(*ticket).is_some_and(|p| p.is_known(self.now, timeout))
        };
        let all = self.blank.discovered.as_ref().is_some_and(|found| found.iter().all(answered));
        self.config.alone || (patient && all)
    }

    /// Replicas that start together grow willing together, each a moment before it hears that of
    /// the others. With a quorum of one, each would then form a cluster of its own.
    fn waits_for_the_unwilling(&self) -> bool {
        self.config.expect <= 1
            && self.now < self.blank.discovered_at + 2 * self.config.peer_timeout
            && self.heard_peers().count() > self.willing_peers().count()
    }

    fn heard_peers(&self) -> impl Iterator<Item = &Peer> {
        let peers = self.peers.iter().map(|(_, peer)| peer);
        peers.filter(|peer| peer.is_known(self.now, self.config.peer_timeout))
    }

    fn willing_peers(&self) -> impl Iterator<Item = (Ticket, &Peer)> {
        self.peers.live().filter(|(_, peer)| peer.linked && peer.standing.intent == Intent::Willing)
    }

    fn clusters_in_reach(&self, serving: bool) -> BTreeSet<ClusterId> {
        let peers = self.peers.live().filter(|(_, peer)| peer.standing.serving || !serving);
        peers.filter_map(|(_, peer)| peer.cluster).collect()
    }

    fn clone_a_cluster(&mut self) {
        if self.is_timed() {
            return self.clone_best_group();
        }
        // Of several clusters, only the one that alone serves can be told to be the right one.
        let choices = [false, true].map(|serving| self.clusters_in_reach(serving));
        if let Some(&id) = choices.iter().find(|ids| ids.len() == 1).and_then(BTreeSet::first) {
            self.clone_whole(id, |_, _| true);
        }
    }

    fn form(&mut self, tick: bool) {
        // Two that each take themselves for the proposer must not outbid each other in step.
        let may_outbid = self.blank.promise == Promise::default() || (tick && self.rng.bool());
        let willing = Vec::from_iter(self.willing_peers());
        let mut tickets = Vec::from_iter(willing.iter().map(|(ticket, _)| *ticket));
        let proposes = tickets.last() < Some(&self.ticket);
        tickets.push(self.ticket);
        let mut quorum = Vec::from_iter(willing.iter().map(|(_, peer)| &peer.standing.promise));
        quorum.push(&self.blank.shown);
        let enough = quorum.len() >= self.config.expect && !self.waits_for_the_unwilling();
        if let Some(charter) = Promise::chosen(&quorum).filter(|_| enough) {
            return self.found(charter.clone());
        }

        let mut promise = self.blank.promise.clone();
        quorum.iter().for_each(|member| promise.follow(member));
        if enough && proposes && (may_outbid || promise.is_led_by(self.ticket)) {
            let voters = if self.is_timed() { tickets.len() } else { self.config.max_voters };
            let fresh = Charter { tickets, voters, algorithm: self.config.algorithm };
            promise.lead(self.ticket, &quorum, fresh);
        }
        if promise != self.blank.promise {
            self.blank.promise = promise;
            self.disk.urgent = true;
            if !self.config.durable {
                self.blank.shown.clone_from(&self.blank.promise);
                self.form(tick);
            }
        }
    }

    fn found(&mut self, Charter { mut tickets, voters, algorithm }: Charter) {
        let id = ClusterId::of(&tickets);
        tickets.truncate(voters);
        self.cluster = Some(Cluster { id, algorithm, succession: None });
        self.state.roll = Roll::founded(0, tickets.clone());
        self.entered = Some((self.now, Cause::Forming));
        self.entered_cluster();
        self.report(Event::Formed { cluster: id, voters: tickets });
    }

    /// After forming, a whole clone or founding a group: peers' messages so far were not kept.
    pub(super) fn entered_cluster(&mut self) {
        self.disk.change_cluster();
        self.needs_review = true;
        self.ask_again();
    }
}
