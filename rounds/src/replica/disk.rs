//! What goes into each record, and what waits for it.
//!
//! A message is neither sent nor counted as this replica's vote until the state that gives it is
//! synced. Nothing else waits: a round that ends and is then forgotten in a crash was a round of
//! some other anonymous process, which has crashed.

use std::{mem, sync::Arc, time::Duration};

use super::{Output, Replica};
use crate::{
    Cause, Fact, Position, Record, Store, delta::Delta, facts::Facts, forming::Promise,
    record::Head, round::Message,
};

/// How much of a new base each record carries.
const BASE_CHUNK_BYTES: u64 = 512 << 10;

#[derive(Default)]
pub(super) struct Disk {
    /// Something waits for the next record.
    pub urgent: bool,
    writing: Option<Writing>,
    failure: Option<String>,
    /// How much of the store's log is in records.
    written: Position,
    /// Facts to keep that are in neither the store nor the state.
    pub extra: Vec<Fact>,
    /// The active facts of the last record, which the next refers to.
    active: Facts,
    reset: bool,
    base: Option<Base>,
    /// The last round whose end is synced. `None` until the present cluster is.
    durable: Option<u64>,
}

struct Writing {
    since: Duration,
    promise: Promise,
    /// The round ended, and the next one's message. `None` if the cluster has changed since.
    round: Option<(u64, Option<Arc<Message>>)>,
}

/// The part of the log that is still to be written again.
struct Base {
    begun: bool,
    after: Position,
    end: Position,
}

impl Disk {
    pub fn change_cluster(&mut self) {
        (self.urgent, self.durable) = (true, None);
        if let Some(writing) = &mut self.writing {
            writing.round = None;
        }
    }

    /// Does not count `time` as part of a sync.
    pub fn excuse(&mut self, time: Duration) {
        if let Some(writing) = &mut self.writing {
            writing.since += time;
        }
    }

    /// `forget`: what is on the disk must not be read back into the new store.
    pub fn replace_store(&mut self, forget: bool) {
        (self.written, self.base) = (Position::default(), None);
        self.reset |= forget;
    }
}

impl Replica {
    /// The record that was last given is durable.
    pub fn synced(&mut self) {
        let Some(Writing { promise, round, .. }) = self.disk.writing.take() else { return };
        self.needs_review |= self.disk.failure.take().is_some()
            || promise != self.blank.shown
            || (round.is_some() && self.disk.durable.is_none())
            || !self.standing.able;
        self.blank.shown = promise;
        if let Some((ended, message)) = round {
            self.disk.durable = Some(ended);
            if let Some(message) = message.filter(|_| self.rounds.released <= ended) {
                self.release(message);
            }
        }
    }

    /// The record could not be written. Keep trying it, until [`synced`](Self::synced).
    pub fn sync_failed(&mut self, reason: String) {
        self.disk.failure = Some(reason);
        self.needs_review = true;
    }

    /// Has the following records write the store out again, unless they are doing so.
    pub fn compact(&mut self) {
        // Facts owed after a merge are in old records, and not yet in the store.
        if self.disk.base.is_none() && !self.timed.is_merging() {
            let (after, end) = (Position::default(), self.store.end());
            self.disk.base = Some(Base { begun: false, after, end });
        }
    }

    pub(super) fn disk_trouble(&self) -> Option<&str> {
        let writing = self.disk.writing.as_ref();
        // The first record of a cluster may hold a whole clone, and nobody waits for it yet.
        let hung = self.disk.durable.is_some()
            && writing.is_some_and(|writing| self.now >= writing.since + self.config.drop_after);
        self.disk.failure.as_deref().or(hung.then_some("a sync has not returned"))
    }

    pub(super) fn durable_round(&self) -> u64 {
        if self.config.durable { self.disk.durable.unwrap_or(0) } else { self.state.ended }
    }

    /// Whether a restart would find this replica in the cluster that it is in now.
    pub fn is_cluster_saved(&self) -> bool {
        !self.config.durable || self.disk.durable.is_some()
    }

    /// Gives out a record, if none is being written and there is need. A tick saves the end of the
    /// last round, which no message has waited for.
    pub(super) fn save(&mut self, tick: bool) {
        let behind = self.cluster().is_some() && self.disk.durable != Some(self.state.ended);
        let disk = &mut self.disk;
        if !self.config.durable {
            return disk.extra.clear();
        }
        if disk.writing.is_some() || !(disk.urgent || disk.base.is_some() || (tick && behind)) {
            return;
        }
        let reset = mem::take(&mut disk.reset);
        let (mut begins_base, mut completes_base) = (reset, reset);
        let mut facts = Vec::from_iter(disk.extra.drain(..).map(|fact| (0, fact)));
        if let Some(base) = &mut disk.base {
            let (chunk, after) = self.store.chunk(base.after, self.config.piece(BASE_CHUNK_BYTES));
            facts.extend(chunk);
            begins_base |= !mem::replace(&mut base.begun, true);
            base.after = after;
            completes_base |= disk.base.take_if(|base| base.after >= base.end).is_some();
        }
        let in_head = &self.state.weak_set.just_stable;
        let news =
            self.store.since(disk.written).filter(|(_, f)| in_head.binary_search(f).is_err());
        facts.extend(news.map(|(position, fact)| (position.round, fact.clone())));
        (disk.written, disk.urgent) = (self.store.end(), false);

        let message = self.rounds.open.as_ref().map(|open| open.message.clone());
        let mut head = Box::new(Head {
            ticket: self.ticket,
            mode: self.config.mode,
            promise: self.blank.promise.clone(),
            cluster: self.cluster.clone(),
            state: self.state.clone(),
            open: message.is_some(),
        });
        let weak_set = mem::take(&mut head.state.weak_set);
        let in_flight =
            Delta::between(if begins_base { &[] } else { &self.disk.active }, &weak_set);
        self.disk.active = weak_set.active;
        let round = self.cluster().map(|_| (self.state.ended, message));
        self.disk.writing = Some(Writing { since: self.now, promise: head.promise.clone(), round });
        self.outputs.push(Output::Save(Record {
            reset,
            facts,
            head,
            in_flight,
            begins_base,
            completes_base,
        }));
    }

    /// Goes on from a disk as after a pause.
    pub(super) fn restart(&mut self, store: Store, head: Head) {
        self.store = store.with_generation(self.rng.u64(..));
        self.disk.written = self.store.end();
        (self.ticket, self.cluster, self.state) = (head.ticket, head.cluster, head.state);
        (self.blank.promise, self.blank.shown) = (head.promise.clone(), head.promise);
        if self.is_blank() {
            return;
        }
        self.cause = Some(Cause::Joining);
        self.entered = Some((self.now, Cause::Joining));
        if self.is_timed() {
            return self.rejoin("it has restarted");
        }
        self.disk.durable = Some(self.state.ended);
        self.rounds.released = self.state.ended;
        if head.open {
            let message = self.seal_message();
            self.release(message);
        }
    }
}
