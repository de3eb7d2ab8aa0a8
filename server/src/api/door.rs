//! What happens to every request before and after its handler.

use std::{
    future, mem,
    pin::pin,
    sync::{Arc, PoisonError, RwLock},
    task::Poll,
    time::Instant,
};

use bytes::Bytes;
use h2::{RecvStream, server::SendResponse};
use http::{HeaderMap, HeaderName, HeaderValue, Request, Response};
use http_body_util::Limited;
use outis_proto::{
    CLUSTER_ID_KEY, DESCRIPTORS,
    v1::{cluster_service_server, object_service_server},
};
use outis_rounds::ClusterId;
use tokio::{sync::Semaphore, task::JoinSet};
use tonic::{Code, Status, body::Body, metadata::MetadataMap, service::Routes};
use tonic_health::{ServingStatus, server::HealthReporter};
use tower::ServiceExt;

use super::{
    Handler, Session,
    backup::BACKUPS_MAX,
    errors,
    methods::{self, METHODS, Method, Rpc},
    reply::{self, Reply},
    request::{self, Incoming},
    room::RequestRoom,
};
use crate::{
    node::{self, Caller, Node},
    security::Security,
    telemetry::{CallMetrics, CallSpan, Metrics, Traces},
};

const CLUSTER_ID: HeaderName = HeaderName::from_static(CLUSTER_ID_KEY);
/// Callers with no token must not take the room of those who have one.
const TOKENLESS_BYTES_MAX: usize = 64 << 10;

/// What all of a replica's client connections share.
pub struct Door {
    pub(super) node: Node,
    pub(super) backups: Arc<Semaphore>,
    pub(super) requests: RequestRoom,
    security: Security,
    /// In the order of [`METHODS`].
    metrics: Vec<CallMetrics>,
    traces: Option<Traces>,
    /// The latest cluster id, formatted once and not for each call.
    id_header: RwLock<Option<(ClusterId, HeaderValue)>>,
    /// Health and reflection, which need no token.
    standard: Routes,
}

impl Door {
    pub fn new(
        node: Node,
        security: Security,
        metrics: &Metrics,
        traces: Option<Traces>,
        tasks: &mut JoinSet<()>,
    ) -> anyhow::Result<Self> {
        let (reporter, health) = tonic_health::server::health_reporter();
        tasks.spawn(report_health(node.clone(), reporter));
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let standard = Routes::new(health)
            .add_service(reflection().build_v1()?)
            .add_service(reflection().build_v1alpha()?)
            .prepare();
        Ok(Self {
            node,
            backups: Arc::new(Semaphore::new(BACKUPS_MAX)),
            security,
            requests: RequestRoom::default(),
            metrics: METHODS.iter().map(|method| metrics.for_method(method.short_name())).collect(),
            traces,
            id_header: RwLock::default(),
            standard,
        })
    }

    /// Checks the token and the cluster id. Gives the cluster that the call is then tied to.
    fn admit(&self, method: &Method, headers: &mut HeaderMap) -> Result<Option<ClusterId>, Status> {
        let metadata = MetadataMap::from_headers(mem::take(headers));
        self.security.authorize(&metadata, method.access).map_err(errors::refused)?;
        *headers = metadata.into_headers();
        request::check_encoding(headers)?;
        let Some(wanted) = headers.get(CLUSTER_ID) else { return Ok(None) };
        match self.cluster() {
            Some((id, ours)) if ours == wanted => Ok(Some(id)),
            Some(_) => Err(node::Error::OtherCluster.into()),
            None if method.rpc == Rpc::Status => Ok(None),
            // It may yet join that very cluster.
            None => {
                let cause = self.node.health().borrow().cause.clone();
                Err(errors::refused(Status::unavailable(cause.unwrap_or_default())))
            }
        }
    }

    fn cluster(&self) -> Option<(ClusterId, HeaderValue)> {
        let id = self.node.health().borrow().cluster?;
        let known = self.id_header.read().unwrap_or_else(PoisonError::into_inner).clone();
        known.filter(|(known, _)| *known == id).or_else(|| {
            let header = HeaderValue::try_from(id.to_string()).expect("hex digits");
            let mut known = self.id_header.write().unwrap_or_else(PoisonError::into_inner);
            Some(known.insert((id, header)).clone())
        })
    }
}

pub(super) fn answer(
    session: &Session,
    request: Request<RecvStream>,
    mut respond: SendResponse<Bytes>,
) -> impl Future<Output = ()> + Send {
    // Outside the future, which would otherwise keep room for the request while it waits.
    let request = Arrival::of(&session.door, request.map(Incoming));
    async move {
        let response = {
            let mut response = pin!(request.answer(session));
            future::poll_fn(|context| match response.as_mut().poll(context) {
                Poll::Ready(response) => Poll::Ready(Some(response)),
                Poll::Pending => respond.poll_reset(context).map(|_| None),
            })
            .await
        };
        let Some(mut response) = response else { return };
        if let Some((_, id)) = session.door.cluster() {
            response.headers_mut().insert(CLUSTER_ID, id);
        }
        let _ = reply::send(respond, response).await;
    }
}

/// A request whose headers have been judged.
enum Arrival<'a> {
    Ours(Tally<'a>, Result<(Rpc, Option<ClusterId>, Incoming), Status>),
    Standard(Box<Request<Incoming>>),
}

impl<'a> Arrival<'a> {
    fn of(door: &'a Door, mut request: Request<Incoming>) -> Self {
        let Some(index) = methods::find(request.uri().path()) else {
            return Self::Standard(Box::new(request));
        };
        let (method, metrics) = (&METHODS[index], &door.metrics[index]);
        let span = (door.traces.as_ref())
            .and_then(|traces| CallSpan::start(traces, method.name, request.headers()));
        let tally = Tally { metrics, span, began: Instant::now(), code: Code::Cancelled };
        let admitted = door.admit(method, request.headers_mut());
        Self::Ours(tally, admitted.map(|cluster| (method.rpc, cluster, request.into_body())))
    }

    async fn answer(self, session: &Session) -> Response<Reply> {
        match self {
            Self::Ours(mut tally, admitted) => {
                let outcome = match admitted {
                    Ok((rpc, cluster, body)) => {
                        let caller = Caller { cluster, span: tally.span.clone() };
                        Handler { session, caller }.handle(rpc, body).await
                    }
                    Err(status) => Err(status),
                };
                tally.code = outcome.as_ref().map_or_else(Status::code, |_| Code::Ok);
                reply::response(outcome)
            }
            Self::Standard(request) => {
                let limited = |body| Body::new(Limited::new(body, TOKENLESS_BYTES_MAX));
                let response =
                    Box::pin(session.door.standard.clone().oneshot(request.map(limited)));
                let Ok(response) = response.await;
                response.map(Reply::Stream)
            }
        }
    }
}

/// Counts a call when dropped, so that one whose caller has gone counts too. A stream counts as
/// soon as it is open.
struct Tally<'a> {
    metrics: &'a CallMetrics,
    span: Option<CallSpan>,
    began: Instant,
    code: Code,
}

impl Drop for Tally<'_> {
    fn drop(&mut self) {
        self.metrics.record(self.code, self.began.elapsed());
        if let Some(span) = &self.span {
            span.finish(self.code);
        }
    }
}

/// Keeps gRPC health equal to readiness.
async fn report_health(node: Node, reporter: HealthReporter) {
    let mut health = node.health().clone();
    loop {
        let ready = health.borrow().cause.is_none();
        let status = if ready { ServingStatus::Serving } else { ServingStatus::NotServing };
        let services = [object_service_server::SERVICE_NAME, cluster_service_server::SERVICE_NAME];
        for service in [""].into_iter().chain(services) {
            reporter.set_service_status(service, status).await;
        }
        if health.wait_for(|health| health.cause.is_none() != ready).await.is_err() {
            return;
        }
    }
}
