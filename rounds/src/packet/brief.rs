//! A round's message as it travels.

use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Fact, delta::Delta, round::Message, voters::RollCall, votes::Votes};

/// A message whose facts are told against the sender's message before it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Brief {
    pub round: u64,
    /// The round of that earlier message. `None` if this one stands alone.
    pub after: Option<u64>,
    facts: Delta,
    #[serde(serialize_with = "serialize_shared", deserialize_with = "deserialize_shared")]
    votes: Arc<Votes>,
    roll: RollCall,
}

impl Brief {
    pub fn of(message: &Message, before: Option<&Message>) -> Self {
        let active = before.map_or(&[][..], |before| &before.weak_set.active);
        Self {
            round: message.round,
            after: before.map(|before| before.round),
            facts: Delta::between(active, &message.weak_set),
            votes: message.votes.clone(),
            roll: message.roll.clone(),
        }
    }

    /// `before` is what was active in the message of round `after`.
    pub fn expand(self, before: &[Fact]) -> Option<Message> {
        let Self { round, facts, votes, roll, .. } = self;
        Some(Message { round, weak_set: facts.apply(before)?, votes, roll })
    }
}

fn serialize_shared<S: Serializer>(votes: &Arc<Votes>, serializer: S) -> Result<S::Ok, S::Error> {
    Votes::serialize(votes, serializer)
}

fn deserialize_shared<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Arc<Votes>, D::Error> {
    Votes::deserialize(deserializer).map(Arc::new)
}
