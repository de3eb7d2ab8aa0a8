//! Cloning: how a newcomer gets a store, and how a replica that is behind catches up.
//!
//! Both read a donor's log in chunks while the donor goes on serving. The last chunk brings the
//! donor's round state as of that very moment, and only then does anything take effect.

use std::{mem, time::Duration};

use super::{Replica, To, peers::Peer, rounds::Rounds};
use crate::{
    Cause, ClusterId, Event, HEARTBEAT, Position, Store, Ticket,
    packet::{Body, Chunk, Cluster, Fetch, Source},
    round::RoundState,
};

const CHUNK_BYTES: u64 = 2 << 20;
/// How long to wait for the messages of a round that a peer has ended.
const PATIENCE: Duration = Duration::from_millis(20);
/// A replica this many rounds behind catches up even though its rounds do end.
pub(super) const LAG_MAX: u64 = 512;

#[derive(Default)]
pub(super) struct Cloner {
    transfer: Option<Transfer>,
    stuck_since: Option<Duration>,
    /// The last donor that let a transfer down.
    failed: Option<Ticket>,
    pub facts: u64,
}

struct Transfer {
    donor: Ticket,
    fetch: Fetch,
    /// For catching up: the round that the donor had ended. `None` for a whole clone.
    target: Option<u64>,
    staged: Store,
    began: Duration,
    asked: Duration,
}

impl Cloner {
    pub fn is_busy(&self) -> bool {
        self.transfer.is_some()
    }

    pub fn abandon(&mut self, donor: Ticket) {
        self.transfer.take_if(|transfer| transfer.donor == donor);
    }

    pub fn reset(&mut self) {
        *self = Self { facts: self.facts, ..Self::default() };
    }

    pub fn made_progress(&mut self, ended: u64) {
        self.stuck_since = None;
        self.transfer.take_if(|transfer| transfer.target.is_some_and(|target| target <= ended));
    }

    pub fn deadline(&self, now: Duration) -> Option<Duration> {
        self.stuck_since.map(|since| since + PATIENCE).filter(|&deadline| deadline > now)
    }
}

impl Replica {
    /// Starts catching up if a peer has ended a round that this replica cannot.
    pub(super) fn catch_up(&mut self) {
        self.drop_stalled_transfer();
        let (Some(cluster), false) = (self.cluster(), self.cloner.is_busy()) else { return };
        let ended = self.state.ended;
        let ahead = |ticket, peer: &Peer| peer.ended > ended && self.may_follow(ticket);
        let Some((donor, target)) = self.pick_donor(cluster, ahead) else {
            return self.cloner.stuck_since = None;
        };
        // A replica's own vote may be all that is missing.
        let syncing = self.rounds.open.is_some() && self.rounds.released <= ended;
        if syncing && self.disk_trouble().is_none() && target <= ended + LAG_MAX {
            return self.cloner.stuck_since = None;
        }
        let since = *self.cloner.stuck_since.get_or_insert(self.now);
        if self.now >= since + PATIENCE || target > ended + LAG_MAX {
            // A fact that was first stable in round `ended` may be only active here.
            self.begin_transfer(cluster, donor, Position::before(ended), Some(target));
        }
    }

    /// Starts copying all of a cluster from a peer that is `fit`, unless that is under way.
    pub(super) fn clone_whole(&mut self, cluster: ClusterId, fit: impl Fn(Ticket, &Peer) -> bool) {
        let under_way = self.cloner.transfer.as_ref().is_some_and(|t| t.target.is_none());
        if let Some((donor, _)) = self.pick_donor(cluster, fit).filter(|_| !under_way) {
            self.begin_transfer(cluster, donor, Position::default(), None);
        }
    }

    pub(super) fn donate(&mut self, to: Ticket, fetch: &Fetch) {
        let source =
            Source { generation: self.store.generation(), appended: self.store.appended() };
        let before = fetch.source.unwrap_or(source);
        if self.cluster() != Some(fetch.cluster) || before.generation != source.generation {
            return;
        }
        // Each chunk gains on the end of the log, however fast that moves.
        let grown = source.appended.saturating_sub(before.appended);
        let (facts, end) = self.store.chunk(fetch.after, self.config.piece(CHUNK_BYTES) + grown);
        let cluster = self.cluster.clone().filter(|_| end == self.store.end());
        let last = cluster.map(|cluster| (cluster, self.state.clone()));
        let chunk = Chunk { id: fetch.id, facts, end, source, last };
        self.send(To::One(to), Body::Chunk(Box::new(chunk)));
    }

    pub(super) fn take_chunk(&mut self, from: Ticket, chunk: Chunk) {
        let asked =
            |transfer: &mut Transfer| transfer.donor == from && transfer.fetch.id == chunk.id;
        let Some(mut transfer) = self.cloner.transfer.take_if(asked) else { return };
        self.cloner.facts += chunk.facts.len() as u64;
        for (round, fact) in &chunk.facts {
            transfer.staged.insert(*round, fact);
        }
        let Some((cluster, state)) = chunk.last else {
            (transfer.fetch.after, transfer.fetch.source) = (chunk.end, Some(chunk.source));
            return self.fetch(transfer);
        };
        let Transfer { donor, target, staged, began, .. } = transfer;
        let (facts, round, full) = (staged.len() as u64, state.ended, target.is_none());
        if full {
            self.note_donor(donor);
            self.install_whole(cluster, state, staged);
        } else if round > self.state.ended && self.may_follow(donor) {
            // Only ever forward: this replica may have sent its message for the next round.
            for (position, fact) in staged.since(Position::default()) {
                self.store.insert(position.round, fact);
            }
            self.note_donor(donor);
            self.jump_to(state);
            self.ask_again();
        } else {
            return;
        }
        self.report(Event::Cloned { donor, facts, full, round, during: began..self.now });
    }

    fn install_whole(&mut self, cluster: Cluster, state: RoundState, store: Store) {
        let old_store = mem::replace(&mut self.store, store.with_generation(self.rng.u64(..)));
        let old_state = mem::replace(&mut self.state, state);
        self.cluster = Some(cluster);
        self.rounds = Rounds::default();
        self.membership.start_over();
        self.disk.replace_store(!self.is_timed());
        if self.is_timed() {
            self.owe(&old_store, old_state);
        }
        self.entered_cluster();
        self.entered = Some((self.now, Cause::Joining));
        self.set_cause(Some(Cause::Joining));
    }

    /// Gives a donor and the round that it has ended.
    fn pick_donor(
        &self,
        cluster: ClusterId,
        fit: impl Fn(Ticket, &Peer) -> bool,
    ) -> Option<(Ticket, u64)> {
        let members = self.peers.iter().filter(|(_, p)| p.is_up() && p.cluster == Some(cluster));
        let donors = members.filter(|(ticket, peer)| fit(*ticket, peer));
        // The one heard last is the least likely to have just frozen.
        let rank = |(ticket, peer): &(Ticket, &Peer)| {
            (self.cloner.failed != Some(*ticket), peer.standing.serving, peer.heard)
        };
        donors.max_by_key(rank).map(|(ticket, peer)| (ticket, peer.ended))
    }

    fn begin_transfer(
        &mut self,
        cluster: ClusterId,
        donor: Ticket,
        after: Position,
        target: Option<u64>,
    ) {
        let fetch = Fetch { id: 0, cluster, after, source: None };
        let (staged, now) = (Store::default(), self.now);
        self.cloner.stuck_since = None;
        self.fetch(Transfer { donor, fetch, target, staged, began: now, asked: now });
    }

    fn fetch(&mut self, mut transfer: Transfer) {
        (transfer.fetch.id, transfer.asked) = (self.rng.u64(..), self.now);
        self.send(To::One(transfer.donor), Body::Fetch(transfer.fetch.clone()));
        self.cloner.transfer = Some(transfer);
    }

    fn drop_stalled_transfer(&mut self) {
        let Some(transfer) = &self.cloner.transfer else { return };
        // Little is lost by leaving a donor that has sent nothing yet.
        let begun = transfer.fetch.source.is_some();
        let silence = if begun { self.config.peer_timeout } else { 2 * HEARTBEAT };
        let heard = self.peers.get(transfer.donor).is_some_and(|p| p.is_heard(self.now, silence));
        if !heard || self.now >= transfer.asked + 2 * self.config.peer_timeout {
            self.cloner.failed = Some(transfer.donor);
            self.cloner.transfer = None;
        }
    }
}
