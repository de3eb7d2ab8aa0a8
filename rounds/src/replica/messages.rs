//! Sending and receiving round messages.

use std::sync::Arc;

use super::{Output, Replica, To};
use crate::{
    HEARTBEAT, Packet, Ticket,
    packet::{Body, Brief},
    round::Message,
};

/// Past this, sending a message twice costs more than the second sync that it saves.
const DRAFT_BYTES_MAX: u64 = 8 << 10;

impl Replica {
    /// Sends a message that has just been sealed, or has it wait for the disk.
    pub(super) fn publish(&mut self, message: Arc<Message>, draft: bool) {
        if !self.config.durable {
            return self.release(message);
        }
        self.disk.urgent = true;
        if draft && message.cost() <= DRAFT_BYTES_MAX {
            self.send(To::All, Body::Draft(Brief::of(&message, None)));
        }
    }

    /// Sends a message that a restart could no longer change.
    pub(super) fn release(&mut self, message: Arc<Message>) {
        let body = Body::Round(Brief::of(&message, self.rounds.latest.as_deref()));
        let packet = Packet { cluster: self.cluster(), body }.encode();
        (self.rounds.released, self.rounds.message_bytes) = (message.round, packet.len());
        self.rounds.latest = Some(message);
        self.outputs.push(Output::Send(To::All, packet));
    }

    /// Sends the latest message whole, if it is for a round after `after`.
    pub(super) fn resend(&mut self, to: Ticket, after: u64) {
        if let Some(latest) = self.rounds.latest.as_ref().filter(|latest| latest.round > after) {
            self.send(To::One(to), Body::Round(Brief::of(latest, None)));
        }
    }

    /// Asks for the messages that came while this replica could not use them.
    pub(super) fn ask_again(&mut self) {
        self.send(To::All, Body::Resend(self.state.ended));
    }

    pub(super) fn hear(&mut self, from: Ticket, brief: Brief) {
        let cluster = self.cluster();
        let peer = self.peers.entry(from, self.now);
        peer.ended = peer.ended.max(brief.round - 1);
        let message = match (brief.after, &peer.told) {
            (None, _) => brief.expand(&[]),
            (Some(after), Some((at, active))) if *at == (cluster, after) => brief.expand(active),
            // The one before it came while this replica could not use it.
            (Some(_), _) if self.now >= peer.may_ask_at => {
                peer.may_ask_at = self.now + HEARTBEAT;
                return self.send(To::One(from), Body::Resend(0));
            }
            (Some(_), _) => None,
        };
        let Some(message) = message else { return };
        peer.may_ask_at = self.now;
        peer.told = Some(((cluster, message.round), message.weak_set.active.clone()));

        if message.round <= self.state.ended {
            self.rounds.pool.absorb(&message, &self.state);
        } else if message.round <= self.state.ended + 2 || self.may_follow(from) {
            // Another `timed` group's rounds, far ahead, would crowd this one's out.
            self.rounds.inbox.insert(from, message);
        }
    }

    pub(super) fn hear_draft(&mut self, brief: Brief) {
        if let Some(draft) = brief.expand(&[]).filter(|draft| draft.round <= self.state.ended + 2) {
            self.rounds.pool.absorb(&draft, &self.state);
        }
    }
}
