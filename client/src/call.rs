//! One call: which replicas are asked, when, and how often.

use std::{sync::Arc, time::Duration};

use outis_proto::v1::{
    self, cluster_service_client::ClusterServiceClient, object_service_client::ObjectServiceClient,
};
use tokio::time::{Instant, sleep_until};
use tonic::{Code, Request, Response, Status, transport::Channel};

use crate::{
    Client, Error, Result,
    backoff::Backoff,
    failure::{Failure, Remedy},
    pool::RESOLVE_INTERVAL,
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
    pub stream: bool,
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
