//! What one failed attempt means for its call.

use std::{error::Error as StdError, io, iter};

use outis_proto::{CLUSTER_ID_KEY, OUTCOME_KEY, OUTCOME_REFUSED, v1};
use prost::Message;
use tonic::{Code, ConnectError, Status, metadata::AsciiMetadataValue};
use tonic_types::StatusExt;

use crate::{Error, ErrorKind, Value, replica::Replica};

pub(crate) struct Failure {
    pub error: Error,
    pub remedy: Remedy,
    /// The attempt was refused or never sent.
    pub harmless: bool,
    /// The answer came from a replica of the client's cluster, or of any before it has one.
    pub ours: bool,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Remedy {
    /// Every replica would say the same.
    None,
    /// Another replica may serve, but waiting for this one is no use.
    Elsewhere,
    /// Another replica may serve, or this one later.
    Again,
}

impl Failure {
    pub fn of(status: &Status, cluster_id: Option<&AsciiMetadataValue>) -> Self {
        if let Some(source) = status.source() {
            return Self::of_transport(source);
        }
        let metadata = status.metadata();
        let harmless = metadata.get(OUTCOME_KEY).is_some_and(|outcome| outcome == OUTCOME_REFUSED);
        let ids = cluster_id.zip(metadata.get(CLUSTER_ID_KEY));
        if let Some((expected, found)) = ids.filter(|(expected, found)| expected != found) {
            let harmless = harmless || status.code() == Code::FailedPrecondition;
            return Self { harmless, ..Self::foreign(expected, found) };
        }
        let (kind, remedy) = classify(status);
        // These codes are given before a call is admitted, by proxies too.
        let unadmitted = matches!(
            kind,
            ErrorKind::InvalidArgument | ErrorKind::Unauthenticated | ErrorKind::PermissionDenied
        );
        let message = match status.message() {
            "" => status.code().description().to_owned(),
            message => printable(message),
        };
        let error = Error::new(kind, message).with_conflict(conflict(status));
        let ours = metadata.contains_key(CLUSTER_ID_KEY);
        Self { error, remedy, harmless: harmless || unadmitted, ours }
    }

    pub fn foreign(expected: &AsciiMetadataValue, found: &AsciiMetadataValue) -> Self {
        let [expected, found] = [expected, found].map(|id| id.to_str().unwrap_or("?"));
        let message = format!("the cluster changed from {expected} to {found}");
        let error = Error::new(ErrorKind::ClusterChanged, message);
        Self { error, remedy: Remedy::Elsewhere, harmless: false, ours: false }
    }

    pub fn unsent(error: Error) -> Self {
        Self { error, remedy: Remedy::Again, harmless: true, ours: false }
    }

    /// A request that may have been sent, and has had no answer.
    pub fn silent() -> Self {
        let error = Error::new(ErrorKind::Unavailable, "no answer in time");
        Self { harmless: false, ..Self::unsent(error) }
    }

    /// Records what this says of the replica. One that is only busy keeps its connection.
    pub fn blame(&self, replica: &Replica) {
        match (self.remedy, self.error.kind()) {
            (Remedy::None, _) => {}
            (_, ErrorKind::Overloaded) => replica.suspect(),
            _ => replica.failed(),
        }
    }

    fn of_transport(source: &(dyn StdError + 'static)) -> Self {
        let harmless = causes(source).any(|cause| cause.is::<ConnectError>());
        let message = root_cause(source);
        // rustls reports a bad certificate, or a peer that speaks no TLS, as invalid data.
        let mut io_errors = causes(source).filter_map(|cause| cause.downcast_ref::<io::Error>());
        let bad_handshake = harmless && io_errors.any(|io| io.kind() == io::ErrorKind::InvalidData);
        let (kind, remedy, stage) = if bad_handshake || message.contains("received fatal alert") {
            (ErrorKind::Tls, Remedy::Elsewhere, "TLS failed")
        } else if harmless {
            (ErrorKind::Unavailable, Remedy::Again, "cannot connect")
        } else {
            (ErrorKind::Unavailable, Remedy::Again, "the connection failed")
        };
        Self {
            error: Error::new(kind, format!("{stage}: {message}")),
            remedy,
            harmless,
            ours: false,
        }
    }
}

fn classify(status: &Status) -> (ErrorKind, Remedy) {
    match status.code() {
        Code::InvalidArgument | Code::OutOfRange => (ErrorKind::InvalidArgument, Remedy::None),
        Code::Unauthenticated => (ErrorKind::Unauthenticated, Remedy::None),
        Code::PermissionDenied => (ErrorKind::PermissionDenied, Remedy::None),
        Code::FailedPrecondition => (ErrorKind::FailedPrecondition, Remedy::None),
        Code::DataLoss => (ErrorKind::DataLoss, Remedy::None),
        Code::ResourceExhausted if status.get_details_quota_failure().is_some() => {
            (ErrorKind::QuotaFull, Remedy::None)
        }
        Code::ResourceExhausted => (ErrorKind::Overloaded, Remedy::Again),
        // During an upgrade, a newer replica may know the call.
        Code::Unimplemented => (ErrorKind::Other, Remedy::Elsewhere),
        Code::Ok | Code::NotFound | Code::AlreadyExists => (ErrorKind::Other, Remedy::None),
        Code::Unavailable
        | Code::DeadlineExceeded
        | Code::Cancelled
        | Code::Aborted
        | Code::Internal
        | Code::Unknown => (ErrorKind::Unavailable, Remedy::Again),
    }
}

fn conflict(status: &Status) -> Vec<Value> {
    let details = tonic_types::Status::decode(status.details()).unwrap_or_default().details;
    details
        .iter()
        .filter(|detail| detail.type_url.ends_with("/outis.v1.Conflict"))
        .filter_map(|detail| v1::Conflict::decode(&detail.value[..]).ok())
        .flat_map(|conflict| conflict.sides)
        .filter_map(|side| Value::from_wire(side.value?).ok())
        .collect()
}

fn causes<'a>(
    error: &'a (dyn StdError + 'static),
) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    iter::successors(Some(error), |&error| error.source())
}

/// The layers above it say only "transport error".
pub(crate) fn root_cause(error: &(dyn StdError + 'static)) -> String {
    printable(&causes(error).last().unwrap_or(error).to_string())
}

/// Errors end up in logs and terminals, and this text comes from the network.
fn printable(text: &str) -> String {
    let show =
        |c: char| if c.is_control() { c.escape_default().collect() } else { String::from(c) };
    text.chars().map(show).collect()
}
