//! What clients asked and were told, and when.

use outis_proto::{OUTCOME_KEY, OUTCOME_REFUSED};
use tonic::Status;

use super::Calls;

/// Every value is sent once only, so that an answer names the call that it came from.
#[derive(Clone, Debug, PartialEq)]
pub enum Call {
    Add(String),
    Get,
    Write(String),
    Read,
    Propose(String),
    Peek,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    /// The values in the answer, sorted.
    Answered(Vec<String>),
    /// The replica promised that the call had no effect.
    Refused,
    /// The call may take effect at any later time, or never.
    Unknown,
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub replica: usize,
    /// No two objects share a name, whatever their kinds.
    pub name: String,
    pub call: Call,
    pub outcome: Outcome,
    /// Microseconds since the load began.
    pub began: i64,
    pub ended: i64,
}

impl Call {
    pub async fn make(&self, calls: &Calls, name: &str) -> Result<Vec<String>, Status> {
        match self {
            Self::Add(value) => calls.add(name, value).await.map(|()| Vec::new()),
            Self::Get => calls.get(name).await,
            Self::Write(value) => calls.write(name, value).await.map(|()| Vec::new()),
            Self::Read => calls.read(name).await.map(Vec::from_iter),
            Self::Propose(value) => calls.propose(name, value).await.map(|value| vec![value]),
            Self::Peek => calls.peek(name).await.map(Vec::from_iter),
        }
    }

    /// The value that this call offers to its object.
    pub fn value(&self) -> Option<&String> {
        match self {
            Self::Add(value) | Self::Write(value) | Self::Propose(value) => Some(value),
            Self::Get | Self::Read | Self::Peek => None,
        }
    }

    /// The call that looks at the same kind of object.
    pub fn query(&self) -> Self {
        match self {
            Self::Add(_) | Self::Get => Self::Get,
            Self::Write(_) | Self::Read => Self::Read,
            Self::Propose(_) | Self::Peek => Self::Peek,
        }
    }
}

impl From<&Status> for Outcome {
    fn from(status: &Status) -> Self {
        match status.metadata().get(OUTCOME_KEY) {
            Some(outcome) if outcome == OUTCOME_REFUSED => Self::Refused,
            _ => Self::Unknown,
        }
    }
}

impl Entry {
    /// Whether it is an Add, a Write or a Propose that was acknowledged.
    pub fn is_change(&self) -> bool {
        self.call.value().is_some() && self.answer().is_some()
    }

    pub fn answer(&self) -> Option<&[String]> {
        match &self.outcome {
            Outcome::Answered(values) => Some(values),
            Outcome::Refused | Outcome::Unknown => None,
        }
    }
}
