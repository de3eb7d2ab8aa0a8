//! Opening and ending rounds, on demand.

use std::{mem, time::Duration};

use bytes::Bytes;

use super::{Output, Replica, To, inbox::Inbox};
use crate::{
    Algorithm, Event, Kind, Mode, Packet, RoundSummary, Ticket,
    packet::Body,
    round::{Message, Pool, RoundState},
    voters::Voters,
};

/// How long a decision's fact that nobody waits for may wait for a round that runs anyway. A
/// client's next Propose then finds the odd round that it needs.
const LINGER: Duration = Duration::from_millis(5);
/// Past this, sending a message twice costs more than the second sync that it saves.
const DRAFT_BYTES_MAX: usize = 8 << 10;

#[derive(Default)]
pub(super) struct Rounds {
    pub inbox: Inbox,
    pub pool: Pool,
    pub open: Option<Open>,
    /// The highest round whose message may have left.
    pub released: u64,
    /// That message, to send again.
    latest: Option<Bytes>,
    ended_at: Duration,
    pub message_bytes: usize,
}

pub(super) struct Open {
    message: Message,
    pub packet: Bytes,
    since: Duration,
}

impl Replica {
    pub(super) fn hear(&mut self, from: Ticket, message: Message) {
        let peer = self.peers.entry(from, self.now);
        peer.ended = peer.ended.max(message.round - 1);
        // In `timed` mode it may be of another group, and would crowd this one's rounds out.
        if message.round > self.state.ended + 2 && !self.may_follow(from) {
            return;
        }
        if message.round > self.state.ended {
            self.rounds.inbox.insert(from, message);
        } else {
            self.rounds.pool.absorb(&message, &self.state);
        }
    }

    pub(super) fn hear_draft(&mut self, message: &Message) {
        if message.round <= self.state.ended + 2 {
            self.rounds.pool.absorb(message, &self.state);
        }
    }

    pub(super) fn resend(&mut self, to: Ticket, after: u64) {
        let latest = self.rounds.latest.clone().filter(|_| self.rounds.released > after);
        self.outputs.extend(latest.map(|packet| Output::Send(To::One(to), packet)));
    }

    pub(super) fn run_rounds(&mut self) {
        while self.cluster().is_some() {
            self.pass_barrier();
            if self.rounds.open.is_none() && !self.open_round() {
                break;
            }
            let round = self.state.ended + 1;
            let heard = self.rounds.inbox.get(round);
            let own = self.rounds.released == round;
            let has_sent = |voter| {
                (own && voter == self.ticket) || heard.is_some_and(|all| all.contains_key(&voter))
            };
            if !self.gate().opens(has_sent) {
                break;
            }
            self.end_round();
        }
    }

    /// Opens the next round, if there is a reason to.
    pub(super) fn open_round(&mut self) -> bool {
        let round = self.state.ended + 1;
        let mut pool = mem::take(&mut self.rounds.pool);
        let called = self.feed_calls(&mut pool);
        self.feed_owed(&mut pool);
        let seen = self.rounds.inbox.get(round);
        let messages = || seen.into_iter().flat_map(|seen| seen.values());
        for message in messages() {
            pool.absorb(message, &self.state);
        }
        let news = self.state.take_up(pool, &self.store);
        let change = self.membership.wanted_change(&self.state.roll.voters);
        let active = !self.state.weak_set.active.is_empty()
            && self.linger_deadline().is_none_or(|deadline| self.now >= deadline);
        let wanted = change.is_some() || self.calls.any_queued() || self.state.is_deciding();
        let opens = news || active || wanted || seen.is_some();
        if opens {
            self.state.roll.begin(round, messages().map(|message| &message.roll), change);
            self.state.begin(self.algorithm());
            let from_idle = seen.is_none() && self.now > self.rounds.ended_at;
            self.seal_message();
            self.publish(called && from_idle);
        }
        if called {
            // What a call brought may have been stable, or decided, already.
            self.finish_calls();
        }
        opens
    }

    /// Makes the open round's message, from which moment the state must not change.
    pub(super) fn seal_message(&mut self) {
        let packet = Packet { cluster: self.cluster(), body: Body::Round(self.state.message()) };
        let (bytes, Body::Round(message)) = (packet.encode(), packet.body) else { unreachable!() };
        self.rounds.message_bytes = bytes.len();
        self.rounds.open = Some(Open { message, packet: bytes, since: self.now });
    }

    fn publish(&mut self, draft: bool) {
        let Some(open) = &self.rounds.open else { return };
        if !self.config.durable {
            return self.release(open.message.round, open.packet.clone());
        }
        self.disk.urgent = true;
        if draft && open.packet.len() <= DRAFT_BYTES_MAX {
            self.send(To::All, Body::Draft(open.message.clone()));
        }
    }

    /// Sends a message that a restart could no longer change.
    pub(super) fn release(&mut self, round: u64, packet: Bytes) {
        self.rounds.released = round;
        self.rounds.latest = Some(packet.clone());
        self.outputs.push(Output::Send(To::All, packet));
    }

    /// Ends the open round with whatever has been heard. The caller has asked the gate.
    pub(super) fn end_round(&mut self) {
        let Some(open) = self.rounds.open.take() else { return };
        let round = open.message.round;
        let heard = self.rounds.inbox.take(round);
        let before = self.state.roll.voters.clone();
        let own = self.rounds.released == round;
        let is_heard = |voter: &Ticket| heard.contains_key(voter) || (own && *voter == self.ticket);
        let late = Vec::from_iter(before.list.iter().copied().filter(|voter| !is_heard(voter)));

        let of_voters = heard.iter().filter(|(from, _)| before.contains(**from));
        let others = Vec::from_iter(of_voters.map(|(_, message)| message));
        let outcome = self.state.compute(self.algorithm(), &open.message, &others, &mut self.store);
        for (_, message) in heard.iter().filter(|(from, _)| !before.contains(**from)) {
            self.rounds.pool.absorb(message, &self.state);
        }

        self.rounds.ended_at = self.now;
        self.report(Event::RoundEnded(RoundSummary {
            round,
            during: open.since..self.now,
            heard: before.list.len() - late.len(),
            of: before.list.len(),
            reason: match (late.is_empty(), self.config.mode) {
                (true, _) => "all",
                (false, Mode::Majority) => "majority",
                (false, Mode::Timed) => "timeout",
            },
            late,
            facts: open.message.weak_set.active.len() + open.message.votes.len(),
            stable: outcome.stable,
            decisions: outcome.decisions,
            message_bytes: open.packet.len(),
        }));
        self.after_rounds(&before);
    }

    /// Goes on from a donor's state, with whatever this replica had in flight.
    pub(super) fn jump_to(&mut self, state: RoundState) {
        let old = mem::replace(&mut self.state, state);
        let before = old.roll.voters.clone();
        self.rounds.pool.inherit(old);
        self.rounds.open = None;
        self.rounds.inbox.take(self.state.ended);
        self.after_rounds(&before);
    }

    fn after_rounds(&mut self, before: &Voters) {
        self.cloner.made_progress(self.state.ended);
        self.note_voters(before);
        self.settle_owed();
        self.finish_calls();
    }

    /// When the active facts start a round, if they are all decisions that nobody waits for.
    pub(super) fn linger_deadline(&self) -> Option<Duration> {
        let first = self.state.weak_set.active.first()?;
        // Decisions sort last.
        let lingers = first.kind() == Kind::Decision && !self.calls.any_carried();
        (lingers && self.rounds.open.is_none() && self.cluster().is_some())
            .then_some(self.rounds.ended_at + LINGER)
    }

    pub(super) fn algorithm(&self) -> Algorithm {
        self.cluster.as_ref().map_or(self.config.algorithm, |cluster| cluster.algorithm)
    }
}
