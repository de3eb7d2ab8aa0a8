//! What replicas send each other.
//!
//! Packets are encoded with postcard, which names no fields: changing a type that is reached from
//! here needs a new mesh protocol version. A decoder ignores bytes past the end, so a field added
//! at the very end of a packet does no harm to the release before.

mod brief;
#[cfg(test)]
mod tests;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

pub(crate) use self::brief::Brief;
use crate::{
    Algorithm, ClusterId, Fact, Mode, Position, Ticket,
    forming::{Intent, Promise},
    round::RoundState,
    voters::Voters,
};

/// No cluster gets near this round, so counting on from a peer's round cannot overflow.
const ROUND_MAX: u64 = 1 << 62;

/// One packet of the mesh.
#[derive(Debug, Serialize, Deserialize)]
pub struct Packet {
    /// The sender's cluster.
    pub(crate) cluster: Option<ClusterId>,
    pub(crate) body: Body,
}

/// Bytes that are no packet, or no frame of a record.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct DecodeError(String);

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Body {
    Heartbeat(Heartbeat),
    Round(Brief),
    /// A message that is not synced yet. It is no vote, but lets peers sync at the same time.
    Draft(Brief),
    /// Asks for the latest message again, if it is for a round after this one.
    Resend(u64),
    Probe(u64),
    Named {
        probe: u64,
        round: u64,
    },
    Fetch(Fetch),
    Chunk(Box<Chunk>),
}

/// Where the sender stands.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Heartbeat {
    pub ended: u64,
    /// The last round whose end is on its disk.
    pub durable: u64,
    pub standing: Standing,
}

/// The part of a heartbeat that is sent at once when it changes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Standing {
    pub mode: Mode,
    /// Its disk works.
    pub able: bool,
    pub serving: bool,
    pub leaving: bool,
    /// It is leaving, and clients have had time to move away.
    pub drained: bool,
    pub hears: Vec<Ticket>,
    pub voters: Voters,
    /// The voters that it would drop, or in `timed` mode has given up on.
    pub silent: Vec<Ticket>,
    /// It keeps up with the rounds, and so could be admitted.
    pub following: bool,
    /// `timed` mode: its peers wait for it.
    pub awaited: bool,
    /// `timed` mode: it may hold facts that its peers lack.
    pub merging: bool,
    pub intent: Intent,
    pub promise: Promise,
    pub succession: Option<Succession>,
}

/// What is fixed when a cluster forms.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Cluster {
    pub id: ClusterId,
    pub algorithm: Algorithm,
    pub succession: Option<Succession>,
}

/// The cluster that `recover` ended, and those of its replicas that were in reach.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Succession {
    pub old: ClusterId,
    pub heirs: Vec<Ticket>,
}

/// Asks a donor for the next chunk of its store.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Fetch {
    pub id: u64,
    pub cluster: ClusterId,
    pub after: Position,
    /// From the chunk that ended at `after`. `None` for the first.
    pub source: Option<Source>,
}

/// A donor's store, as it was when a chunk was read from it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Source {
    pub generation: u64,
    pub appended: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Chunk {
    pub id: u64,
    pub facts: Vec<(u64, Fact)>,
    pub end: Position,
    pub source: Source,
    /// With the last chunk: the state that goes with the store as it then is.
    pub last: Option<(Cluster, RoundState)>,
}

impl Packet {
    /// Reads a packet that a [`Replica`](crate::Replica) has sent.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let packet: Self = decode(bytes)?;
        let rounds_fit = match &packet.body {
            Body::Round(message) | Body::Draft(message) => (1..ROUND_MAX).contains(&message.round),
            Body::Heartbeat(heartbeat) => heartbeat.ended < ROUND_MAX,
            Body::Chunk(chunk) => chunk.last.iter().all(|(_, state)| state.ended < ROUND_MAX),
            _ => true,
        };
        rounds_fit.then_some(packet).ok_or_else(|| DecodeError::new("no such round"))
    }

    pub(crate) fn encode(&self) -> Bytes {
        encode(self).into()
    }
}

impl DecodeError {
    pub(crate) fn new(reason: &str) -> Self {
        Self(reason.to_owned())
    }
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    const INFALLIBLE: &str = "our types have known lengths";
    let size = postcard::serialize_with_flavor(value, postcard::ser_flavors::Size::default());
    postcard::to_extend(value, Vec::with_capacity(size.expect(INFALLIBLE))).expect(INFALLIBLE)
}

pub(crate) fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, DecodeError> {
    postcard::from_bytes(bytes).map_err(|error| DecodeError::new(&error.to_string()))
}
