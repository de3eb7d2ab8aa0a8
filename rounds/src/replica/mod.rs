//! The replica: a state machine that takes inputs and the time, and gives back what to do.

mod blank;
mod calls;
mod clone;
mod disk;
mod inbox;
mod leaving;
mod membership;
mod merge;
mod messages;
mod peers;
mod recover;
mod review;
mod rounds;
mod status;
mod timed;

use std::{collections::BTreeSet, mem, time::Duration};

use bytes::Bytes;

use self::{
    blank::Blank, calls::Calls, clone::Cloner, disk::Disk, leaving::Leaving,
    membership::Membership, peers::Peers, rounds::Rounds, timed::Timed,
};
pub use self::{
    recover::{RecoverError, Recovery},
    status::{ReplicaStatus, Role, Status},
};
use crate::{
    Cause, ClusterId, Config, Event, Finished, HEARTBEAT, Mode, Packet, Record, Saved, Store,
    Ticket,
    barrier::Barrier,
    gate::Gate,
    packet::{Body, Cluster, Standing},
    round::RoundState,
};

/// One replica. Give it every input that is ready, and then call [`step`](Self::step).
///
/// Time counts from any fixed moment, and never goes back. A link delivers packets in order; one
/// that has lost any must be closed.
pub struct Replica {
    config: Config,
    rng: fastrand::Rng,
    now: Duration,
    next_tick: Duration,
    outputs: Vec<Output>,

    ticket: Ticket,
    /// `None` while blank.
    cluster: Option<Cluster>,
    store: Store,
    state: RoundState,

    rounds: Rounds,
    calls: Calls,
    barrier: Barrier,
    disk: Disk,
    cloner: Cloner,

    peers: Peers,
    blank: Blank,
    membership: Membership,
    leaving: Option<Leaving>,
    timed: Timed,
    /// What the last heartbeat said.
    standing: Standing,
    cause: Option<Cause>,
    /// When it formed, cloned or restarted, and what it says until the other voters are live.
    entered: Option<(Duration, Cause)>,
    /// Discovery gives no address, not even this replica's own.
    unresolved: bool,
    needs_review: bool,
}

/// Something for the caller to do. Whatever must wait for the disk is held back until then.
pub enum Output {
    /// An encoded [`Packet`].
    Send(To, Bytes),
    /// Answer a client.
    Finished(Finished),
    /// Write and sync, and then call [`Replica::synced`]. No other record comes until then.
    Save(Record),
    /// Report.
    Event(Event),
}

/// Where a packet goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum To {
    /// Over every link.
    All,
    /// To one peer, if there is a link to it.
    One(Ticket),
}

impl Replica {
    /// Starts blank, or from a disk. `seed` must be fresh for every start.
    pub fn new(config: Config, seed: u64, saved: Option<Saved>, now: Duration) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut replica = Self {
            ticket: Ticket(rng.u64(1..)),
            barrier: Barrier::new(rng.u64(..)),
            config,
            rng,
            now,
            next_tick: now,
            outputs: Vec::new(),
            cluster: None,
            store: Store::default(),
            state: RoundState::default(),
            rounds: Rounds::default(),
            calls: Calls::default(),
            disk: Disk::default(),
            cloner: Cloner::default(),
            peers: Peers::default(),
            blank: Blank::default(),
            membership: Membership::default(),
            leaving: None,
            timed: Timed::default(),
            standing: Standing::default(),
            cause: Some(Cause::Discovering),
            entered: None,
            unresolved: false,
            needs_review: true,
        };
        if let Some(Saved { store, head: Some(head) }) = saved {
            replica.restart(store, head);
        }
        replica
    }

    /// Takes a peer's packet.
    pub fn receive(&mut self, now: Duration, from: Ticket, packet: Packet) {
        if from == self.ticket {
            return;
        }
        self.receiving(now, from);
        let fellow = packet.cluster.is_some() && packet.cluster == self.cluster();
        match packet.body {
            Body::Heartbeat(heartbeat) => {
                self.peers.entry(from, now).hear(packet.cluster, heartbeat);
                self.needs_review = true;
            }
            Body::Fetch(fetch) => self.donate(from, &fetch),
            Body::Chunk(chunk) => self.take_chunk(from, *chunk),
            _ if !fellow || self.is_estranged(from) => {}
            Body::Round(brief) => self.hear(from, brief),
            Body::Draft(brief) => self.hear_draft(brief),
            Body::Resend(after) => self.resend(from, after),
            Body::Probe(probe) => {
                self.send(To::One(from), Body::Named { probe, round: self.rounds.released });
            }
            Body::Named { probe, round } => self.barrier.name(probe, from, round),
        }
    }

    /// Notes that a piece of a long packet has arrived, so that its sender is not thought silent.
    pub fn receiving(&mut self, now: Duration, from: Ticket) {
        self.advance(now);
        let (now, timeout) = (self.now, self.config.peer_timeout);
        let peer = self.peers.entry(from, now);
        self.needs_review |= !peer.is_heard(now, timeout) || self.membership.awaits(peer);
        peer.heard = Some(now);
    }

    /// A link has opened, perhaps in place of one that lost packets.
    pub fn link_up(&mut self, peer: Ticket) {
        self.peers.entry(peer, self.now).linked = true;
        self.needs_review = true;
        self.send_heartbeat(To::One(peer));
        self.resend(peer, 0);
        self.cloner.abandon(peer);
        if let Some(probe) = self.barrier.pending() {
            self.send(To::One(peer), Body::Probe(probe));
        }
    }

    /// A link has closed.
    pub fn link_down(&mut self, peer: Ticket) {
        self.peers.entry(peer, self.now).linked = false;
        self.needs_review = true;
        self.cloner.abandon(peer);
    }

    /// The other tickets at the discovered addresses, once all have answered; until then `None`.
    pub fn discovered(&mut self, now: Duration, tickets: Option<BTreeSet<Ticket>>) {
        self.advance(now);
        self.blank.discover(self.now, tickets);
        self.needs_review = true;
    }

    /// Whether discovery gives any address at all. It is taken to until this says otherwise.
    pub fn set_resolves(&mut self, any: bool) {
        self.unresolved = !any;
    }

    /// Does all that the inputs allow.
    pub fn step(&mut self, now: Duration) -> Vec<Output> {
        self.advance(now);
        let tick = self.now >= self.next_tick;
        if tick {
            self.next_tick = self.now + HEARTBEAT;
            self.expire_calls();
        }
        if tick || self.needs_review {
            self.review(tick);
        }
        self.run_rounds();
        self.catch_up();
        self.save(tick);
        mem::take(&mut self.outputs)
    }

    /// When to call [`step`](Self::step) if no input comes first.
    pub fn deadline(&self) -> Duration {
        let timers = [self.linger_deadline(), self.cloner.deadline(self.now)];
        let review = self.needs_review.then_some(self.now);
        timers.into_iter().chain([review]).flatten().fold(self.next_tick, Duration::min)
    }

    /// In `timed` mode it can change with any input, and all links must then be opened anew.
    pub fn ticket(&self) -> Ticket {
        self.ticket
    }

    /// `None` while blank or rejoining.
    pub fn cluster(&self) -> Option<ClusterId> {
        self.cluster.as_ref().filter(|_| !self.timed.is_rejoining()).map(|cluster| cluster.id)
    }

    /// The last round ended.
    pub fn ended(&self) -> u64 {
        self.state.ended
    }

    /// Why this replica does not serve.
    pub fn cause(&self) -> Option<Cause> {
        self.cause.clone()
    }

    /// The stable facts.
    pub fn store(&self) -> &Store {
        &self.store
    }

    fn advance(&mut self, now: Duration) {
        let gap = now.saturating_sub(self.now);
        self.now += gap;
        if gap > 2 * HEARTBEAT {
            // It was this replica that stood still, which says nothing of its peers or its disk.
            self.peers.excuse(gap - HEARTBEAT);
            self.disk.excuse(gap - HEARTBEAT);
            self.timed.group_seen += gap - HEARTBEAT;
            self.membership.reconsider();
            self.needs_review = true;
            self.after_stall(gap);
        }
    }

    fn gate(&self) -> Gate<'_> {
        let voters = &self.state.roll.voters.list;
        Gate { config: &self.config, voters, given_up: &self.timed.given_up }
    }

    /// It has no state at all. One that is rejoining has state, but no [`cluster`](Self::cluster).
    fn is_blank(&self) -> bool {
        self.cluster.is_none()
    }

    fn is_timed(&self) -> bool {
        self.config.mode == Mode::Timed
    }

    fn is_voter(&self) -> bool {
        self.cluster().is_some() && self.state.roll.voters.contains(self.ticket)
    }

    fn send(&mut self, to: To, body: Body) {
        let packet = Packet { cluster: self.cluster(), body };
        self.outputs.push(Output::Send(to, packet.encode()));
    }

    fn report(&mut self, event: Event) {
        self.outputs.push(Output::Event(event));
    }
}
