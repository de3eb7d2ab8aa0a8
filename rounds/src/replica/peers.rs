//! What this replica knows of the others, all of it from their packets.

use std::{collections::BTreeMap, mem, time::Duration};

use crate::{
    ClusterId, Config, Ticket,
    facts::Facts,
    packet::{Heartbeat, Standing},
};

#[derive(Default)]
pub(super) struct Peers(BTreeMap<Ticket, Peer>);

#[derive(Default)]
pub(super) struct Peer {
    pub linked: bool,
    pub heard: Option<Duration>,
    pub cluster: Option<ClusterId>,
    pub ended: u64,
    pub durable: u64,
    /// The cluster and round of its last message, and the active facts that the next refers to.
    pub told: Option<((Option<ClusterId>, u64), Facts)>,
    /// Messages that are on their way must not each bring a request for a whole one.
    pub may_ask_at: Duration,
    /// Whether any heartbeat has come, so that `standing` means something.
    pub introduced: bool,
    pub standing: Standing,
    /// As of the last review: heard lately, hears us, and has a disk that works.
    pub live: bool,
    /// When `live` last changed, or when this entry was made.
    pub since: Duration,
    /// It has been silent for long, and must be live for as long before it is admitted again.
    pub suspect: bool,
    reported_foreign: bool,
}

impl Peers {
    pub fn entry(&mut self, ticket: Ticket, now: Duration) -> &mut Peer {
        self.0.entry(ticket).or_insert_with(|| Peer { since: now, ..Peer::default() })
    }

    pub fn get(&self, ticket: Ticket) -> Option<&Peer> {
        self.0.get(&ticket)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Ticket, &Peer)> + Clone {
        self.0.iter().map(|(ticket, peer)| (*ticket, peer))
    }

    pub fn live(&self) -> impl Iterator<Item = (Ticket, &Peer)> + Clone {
        self.iter().filter(|(_, peer)| peer.live)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (Ticket, &mut Peer)> {
        self.0.iter_mut().map(|(ticket, peer)| (*ticket, peer))
    }

    pub fn retain(&mut self, keep: impl Fn(Ticket, &Peer) -> bool) {
        self.0.retain(|ticket, peer| keep(*ticket, peer));
    }

    /// Does not count `time` as anyone's silence.
    pub fn excuse(&mut self, time: Duration) {
        for peer in self.0.values_mut() {
            peer.heard = peer.heard.map(|heard| heard + time);
            peer.since += time;
        }
    }
}

impl Peer {
    pub fn hear(&mut self, cluster: Option<ClusterId>, heartbeat: Heartbeat) {
        let Heartbeat { ended, durable, standing } = heartbeat;
        self.reported_foreign &= self.cluster == cluster;
        (self.cluster, self.ended, self.durable) = (cluster, ended, durable);
        (self.introduced, self.standing) = (true, standing);
    }

    pub fn is_heard(&self, now: Duration, timeout: Duration) -> bool {
        self.heard.is_some_and(|heard| now < heard + timeout)
    }

    /// Heard lately, and its `standing` means something.
    pub fn is_known(&self, now: Duration, timeout: Duration) -> bool {
        self.introduced && self.is_heard(now, timeout)
    }

    /// Brings `live` up to date, and tells whether it has changed.
    pub fn review_life(&mut self, now: Duration, own: Ticket, config: &Config) -> bool {
        let (known, standing) = (self.is_known(now, config.peer_timeout), &self.standing);
        let of_use = standing.mode == config.mode && standing.able && standing.hears.contains(&own);
        let live = known && of_use && !self.has_exited();
        if live == self.live {
            return false;
        }
        // Its silence began when it was last heard, not now that it is noticed.
        (self.live, self.since) = (live, self.heard.filter(|_| !known).unwrap_or(now));
        true
    }

    /// True once for each other cluster or mode that it is found in.
    pub fn is_newly_foreign(
        &mut self,
        now: Duration,
        ours: Option<ClusterId>,
        config: &Config,
    ) -> bool {
        let foreign =
            (ours.is_some() && self.is_in_other_than(ours)) || self.standing.mode != config.mode;
        foreign
            && self.is_known(now, config.peer_timeout)
            && !mem::replace(&mut self.reported_foreign, true)
    }

    pub fn has_exited(&self) -> bool {
        self.standing.drained && !self.linked
    }

    pub fn is_in_other_than(&self, cluster: Option<ClusterId>) -> bool {
        self.cluster.is_some() && self.cluster != cluster
    }

    /// Whether it has been not live for this long.
    pub fn is_down_for(&self, now: Duration, time: Duration) -> bool {
        !self.live && now >= self.since + time
    }

    /// Live with a link that is open, so that something may be staked on it.
    pub fn is_up(&self) -> bool {
        self.live && self.linked
    }
}
