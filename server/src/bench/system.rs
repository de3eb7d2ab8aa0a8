//! All that differs between the two systems.

use bytes::Bytes;
use clap::ValueEnum;
use prost::Message;
use serde::Serialize;

use super::{etcd, outis, workload::Operation};
use crate::api;

#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum System {
    Outis,
    Etcd,
}

/// A gRPC method and its message, framed.
#[derive(Clone)]
pub struct Request {
    pub path: &'static str,
    pub body: Bytes,
}

/// What the load needs to know of an answer.
pub struct Answer {
    /// False if it lacks what was stored before the call.
    pub found: bool,
    /// Where the next page begins. Empty for the first page.
    pub after: Bytes,
}

impl System {
    pub fn default_port(self) -> u16 {
        match self {
            Self::Outis => 7400,
            Self::Etcd => 2379,
        }
    }

    /// The header that carries a token, and what precedes the token in it.
    pub fn token_header(self) -> (&'static str, &'static str) {
        match self {
            Self::Outis => ("authorization", "Bearer "),
            Self::Etcd => ("token", ""),
        }
    }

    pub fn request(self, operation: &Operation) -> Request {
        match self {
            Self::Outis => outis::request(operation.clone()),
            Self::Etcd => etcd::request(operation.clone()),
        }
    }

    pub fn answer(
        self,
        operation: &Operation,
        message: Bytes,
    ) -> Result<Answer, prost::DecodeError> {
        match self {
            Self::Outis => outis::answer(&operation.verb, message),
            Self::Etcd => etcd::answer(&operation.verb, message),
        }
    }
}

impl Request {
    pub fn new(path: &'static str, message: impl Message) -> Self {
        Self { path, body: api::encode(&message) }
    }
}

impl Answer {
    pub fn found(found: bool) -> Self {
        Self { found, after: Bytes::new() }
    }
}
