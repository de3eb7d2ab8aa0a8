//! `outis recover`: an operator's way out of a majority that is lost for good.

use std::{mem, time::Duration};

use super::{Replica, rounds::Rounds};
use crate::{
    Cause, ClusterId, Event, Ticket,
    packet::{Cluster, Succession},
    voters::Roll,
};

/// What recovering does, or would do.
#[derive(Clone, Debug)]
pub struct Recovery {
    /// The cluster that ends.
    pub old: ClusterId,
    /// The cluster that takes its place, if confirmed.
    pub new: Option<ClusterId>,
    /// Calls that only the lost voters held after this round are lost.
    pub round: u64,
    /// The facts that are kept.
    pub facts: u64,
    /// The voters that are not live.
    pub lost: Vec<Ticket>,
    /// The other replicas that move to the new cluster.
    pub heirs: Vec<Ticket>,
}

/// Why a replica does not recover.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages are the docs")]
pub enum RecoverError {
    #[error("there is nothing to recover: this replica has a majority")]
    Serving,
    #[error("cannot recover while this replica does not serve for another reason: {0}")]
    OtherCause(Cause),
    #[error("peer {0} has a majority, so it is this replica that is cut off")]
    PeerServes(Ticket),
    #[error("peer {0} is further on, and this replica is catching up; try again in a moment")]
    Behind(Ticket),
    #[error("this replica is in cluster {0}, not in the one confirmed")]
    OtherCluster(ClusterId),
}

impl Replica {
    /// Makes a new cluster of what this replica holds, or without `confirm` only says what it would.
    pub fn recover(
        &mut self,
        now: Duration,
        confirm: Option<ClusterId>,
    ) -> Result<Recovery, RecoverError> {
        self.advance(now);
        self.review(false);
        let (old, lost) = match (self.cluster(), self.cause()) {
            (Some(old), Some(Cause::NoMajority { missing, .. })) => (old, missing),
            (_, Some(cause)) => return Err(RecoverError::OtherCause(cause)),
            (_, None) => return Err(RecoverError::Serving),
        };
        let fellows = self.peers.live().filter(|(_, peer)| peer.cluster == Some(old));
        for (ticket, peer) in fellows.clone() {
            if peer.standing.serving {
                return Err(RecoverError::PeerServes(ticket));
            } else if peer.ended > self.state.ended {
                return Err(RecoverError::Behind(ticket));
            }
        }
        let heirs = Vec::from_iter(fellows.map(|(ticket, _)| ticket));
        let (round, facts) =
            (self.state.ended, self.store.len() + self.state.weak_set.active.len());
        let new = match confirm {
            Some(id) if id != old => return Err(RecoverError::OtherCluster(old)),
            Some(_) => Some(self.succeed(Succession { old, heirs: heirs.clone() })),
            None => None,
        };
        Ok(Recovery { old, new, round, facts: facts as u64, lost, heirs })
    }

    fn succeed(&mut self, succession: Succession) -> ClusterId {
        // The lost voters may have ended the open round with a survivor's message. Hearing those
        // too keeps what was acknowledged then.
        if self.rounds.open.is_some() || self.open_round() {
            self.end_round();
        }
        let (old, new) = (succession.old, ClusterId(self.rng.u128(..)));
        let algorithm = self.algorithm();
        self.cluster = Some(Cluster { id: new, algorithm, succession: Some(succession) });
        self.state.roll = Roll::founded(self.state.roll.voters.epoch + 1, vec![self.ticket]);
        let pool = mem::take(&mut self.rounds.pool);
        self.rounds = Rounds::default();
        self.rounds.pool = pool;
        self.cloner.reset();
        self.membership.start_over();
        self.entered_cluster();
        self.report(Event::Recovered { old, new });
        new
    }

    /// Moves to the cluster that succeeds this one. A lost voter that returns does not: its disk
    /// may hold what nobody else has, and an operator must choose.
    pub(super) fn review_succession(&mut self) {
        let (Some(ours), Some(Cause::NoMajority { .. })) = (self.cluster(), &self.cause) else {
            return;
        };
        let inherits = |succession: &Succession| {
            succession.old == ours && (succession.heirs.contains(&self.ticket) || !self.is_voter())
        };
        let mut successors = self.peers.live().map(|(_, peer)| peer);
        let successor =
            successors.find(|peer| peer.standing.succession.as_ref().is_some_and(inherits));
        drop(successors);
        if let Some(new) = successor.and_then(|peer| peer.cluster) {
            self.clone_whole(new, |_, _| true);
        }
    }
}
