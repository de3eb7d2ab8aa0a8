//! Opening and ending rounds, on demand.

use std::{mem, sync::Arc, time::Duration};

use super::{Replica, inbox::Inbox};
use crate::{
    Algorithm, Event, Kind, Mode, RoundSummary, Ticket,
    round::{Message, Pool, RoundState},
    voters::Voters,
};

/// How long a decision's fact that nobody waits for may wait for a round that runs anyway. A
/// client's next Propose then finds the odd round that it needs.
const LINGER: Duration = Duration::from_millis(5);

#[derive(Default)]
pub(super) struct Rounds {
    pub inbox: Inbox,
    pub pool: Pool,
    pub open: Option<Open>,
    /// The highest round whose message may have left.
    pub released: u64,
    /// That message, to send again.
    pub latest: Option<Arc<Message>>,
    ended_at: Duration,
    pub message_bytes: usize,
}

pub(super) struct Open {
    pub message: Arc<Message>,
    since: Duration,
}

impl Replica {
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
            let message = self.seal_message();
            self.publish(message, called && from_idle);
        }
        if called {
            // What a call brought may have been stable, or decided, already.
            self.finish_calls();
        }
        opens
    }

    /// Makes the open round's message, from which moment the state must not change.
    pub(super) fn seal_message(&mut self) -> Arc<Message> {
        let message = Arc::new(self.state.message());
        self.rounds.open = Some(Open { message: message.clone(), since: self.now });
        message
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
            message_bytes: self.rounds.message_bytes,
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
