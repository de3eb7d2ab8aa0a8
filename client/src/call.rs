//! One call: which replicas are asked, when, and how often.

use std::{collections::HashMap, sync::Arc, time::Duration};

use outis_proto::{
    CLUSTER_ID_KEY,
    v1::{
        self, cluster_service_client::ClusterServiceClient,
        object_service_client::ObjectServiceClient,
    },
};
use tokio::time::{Instant, sleep_until, timeout_at};
use tonic::{
    Code, Request, Response, Status,
    metadata::{AsciiMetadataKey, MetadataMap},
    transport::Channel,
};

use crate::{
    Client, Error, ErrorKind, Result,
    credentials::Token,
    failure::{Failure, Remedy},
    pool::RESOLVE_INTERVAL,
    race::Backoff,
    replica::Replica,
};

const PROBE_TIMEOUT: Duration = Duration::from_secs(3);

/// What a request does to the store, and so whether it may be sent twice.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Effect {
    None,
    Idempotent,
    Once,
}

#[derive(Clone, Copy)]
pub(crate) struct Operation {
    pub name: &'static str,
    pub effect: Effect,
    pub deadline: Instant,
    /// The deadline holds only for opening it, so the replica is not told.
    stream: bool,
}

impl Operation {
    pub fn unary(name: &'static str, effect: Effect, client: &Client) -> Self {
        Self { name, effect, deadline: Instant::now() + client.timeout, stream: false }
    }

    pub fn stream(name: &'static str, client: &Client) -> Self {
        Self { stream: true, ..Self::unary(name, Effect::None, client) }
    }

    pub fn error(&self, replica: &Replica, failure: Failure) -> Error {
        (failure.error.context(format_args!("{} at {}", self.name, replica.address)))
            .with_outcome_unknown(self.effect != Effect::None && !failure.harmless)
    }
}

pub(crate) fn objects(channel: Channel) -> ObjectServiceClient<Channel> {
    ObjectServiceClient::new(channel)
}

pub(crate) fn cluster(channel: Channel) -> ClusterServiceClient<Channel> {
    ClusterServiceClient::new(channel)
}

impl Client {
    pub(crate) async fn call<Q: Clone, R, F>(
        &self,
        name: &'static str,
        effect: Effect,
        request: Q,
        send: impl Fn(Channel, Request<Q>) -> F,
    ) -> Result<R>
    where
        F: Future<Output = Result<Response<R>, Status>>,
    {
        let operation = Operation::unary(name, effect, self);
        match effect {
            Effect::Once => self.send_once(operation, &request, &send).await,
            _ => Ok(self.race(operation, &request, &send).await?.1),
        }
    }

    /// Sends a request again only while it is certain that no copy can take effect.
    async fn send_once<Q: Clone, R, F>(
        &self,
        operation: Operation,
        request: &Q,
        send: &impl Fn(Channel, Request<Q>) -> F,
    ) -> Result<R>
    where
        F: Future<Output = Result<Response<R>, Status>>,
    {
        let mut backoff = Backoff::default();
        loop {
            let replica = self.serving_replica(operation).await?;
            let failure = match self.attempt(operation, &replica, request, send).await {
                Ok(response) => return Ok(response),
                Err(failure) => failure,
            };
            let retry_at = Instant::now() + backoff.pause();
            if !failure.harmless || failure.remedy == Remedy::None || retry_at >= operation.deadline
            {
                return Err(operation.error(&replica, failure));
            }
            sleep_until(retry_at).await;
        }
    }

    /// A request sent to a frozen replica has an unknown outcome, so a replica that has not
    /// answered lately gets a probe first.
    async fn serving_replica(&self, operation: Operation) -> Result<Arc<Replica>> {
        self.tend();
        let next = self.shared.pool.pick(|_| true);
        if let Some(replica) = next.as_ref().filter(|replica| replica.is_fresh()) {
            return Ok(replica.clone());
        }
        let probing = Operation { effect: Effect::None, ..operation };
        Ok(self.race_from(next, probing, &v1::StatusRequest {}, &probe).await?.0)
    }

    /// Upkeep rides on calls, so an idle client runs no task and sends nothing.
    pub(crate) fn tend(&self) {
        self.shared.pool.refresh(RESOLVE_INTERVAL);
        for replica in self.shared.pool.replicas() {
            if replica.claim_probe() {
                let client = self.with_timeout(PROBE_TIMEOUT);
                tokio::spawn(async move {
                    let operation = Operation::unary("probe", Effect::None, &client);
                    // The attempt records its outcome in the replica.
                    _ = client.attempt(operation, &replica, &v1::StatusRequest {}, &probe).await;
                });
            }
        }
    }

    /// Asks one replica, and records how it did.
    pub(crate) async fn attempt<Q: Clone, R, F>(
        &self,
        operation: Operation,
        replica: &Replica,
        request: &Q,
        send: &impl Fn(Channel, Request<Q>) -> F,
    ) -> Result<R, Failure>
    where
        F: Future<Output = Result<Response<R>, Status>>,
    {
        let outcome = self.exchange(operation, replica, request, send).await;
        let outcome = outcome.and_then(|response| {
            self.pin(response.metadata())?;
            Ok(response.into_inner())
        });
        match &outcome {
            Ok(_) => replica.served(),
            Err(failure) if failure.remedy == Remedy::None => {}
            Err(failure) if failure.error.kind() == ErrorKind::Overloaded => replica.suspect(),
            Err(_) => replica.failed(),
        }
        outcome
    }

    pub(crate) async fn exchange<Q: Clone, R, F>(
        &self,
        operation: Operation,
        replica: &Replica,
        message: &Q,
        send: &impl Fn(Channel, Request<Q>) -> F,
    ) -> Result<Response<R>, Failure>
    where
        F: Future<Output = Result<Response<R>, Status>>,
    {
        let silent = || Error::new(ErrorKind::Unavailable, "no answer in time");
        loop {
            let channel = replica.channel().map_err(Failure::unsent)?;
            let left = operation.deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Err(Failure::unsent(silent()));
            }
            let mut request = Request::from_parts(self.metadata(), <_>::default(), message.clone());
            if !operation.stream {
                request.set_timeout(left);
            }
            let token = request.metadata().get("authorization").cloned();
            let status = match timeout_at(operation.deadline, send(channel, request)).await {
                Ok(Ok(response)) => return Ok(response),
                Ok(Err(status))
                    if status.code() != Code::Cancelled || Instant::now() < operation.deadline =>
                {
                    status
                }
                // The channel enforces the same deadline, and may be the first to do so.
                _ => return Err(Failure { harmless: false, ..Failure::unsent(silent()) }),
            };
            let renew = |(source, refused)| Token::renew(source, refused);
            let tokens = self.shared.token.as_ref().zip(token.as_ref());
            if status.code() != Code::Unauthenticated || !tokens.is_some_and(renew) {
                return Err(Failure::of(&status, self.shared.cluster_id.get()));
            }
        }
    }

    fn metadata(&self) -> MetadataMap {
        let mut metadata = MetadataMap::new();
        if let Some(inject) = &self.shared.trace_context {
            let mut headers = HashMap::new();
            inject(&mut headers);
            for (key, value) in headers {
                // A trace is not worth failing a call for.
                if let (Ok(key), Ok(value)) = (key.parse::<AsciiMetadataKey>(), value.parse()) {
                    metadata.insert(key, value);
                }
            }
        }
        if let Some(token) = &self.shared.token {
            metadata.insert("authorization", token.header());
        }
        if let Some(id) = self.shared.cluster_id.get() {
            metadata.insert(CLUSTER_ID_KEY, id.clone());
        }
        metadata
    }

    /// Keeps to the first cluster that answers. Requests that left before then carried no id, so
    /// their answers are checked here.
    fn pin(&self, metadata: &MetadataMap) -> Result<(), Failure> {
        let Some(found) = metadata.get(CLUSTER_ID_KEY) else { return Ok(()) };
        let expected = self.shared.cluster_id.get_or_init(|| found.clone());
        if expected == found { Ok(()) } else { Err(Failure::foreign(expected, found)) }
    }
}

/// Succeeds if the replica serves.
async fn probe(
    channel: Channel,
    request: Request<v1::StatusRequest>,
) -> Result<Response<()>, Status> {
    let (metadata, status, extensions) = cluster(channel).status(request).await?.into_parts();
    if !status.serving {
        return Err(Status::with_metadata(Code::Unavailable, status.cause, metadata));
    }
    Ok(Response::from_parts(metadata, (), extensions))
}
