//! What happens to every request before and after its handler.

use std::{
    convert::Infallible,
    mem,
    sync::{Arc, PoisonError, RwLock},
    time::Instant,
};

use http::{HeaderMap, HeaderName, HeaderValue, Request, Response};
use http_body_util::Limited;
use hyper::body::Incoming;
use outis_proto::{
    CLUSTER_ID_KEY, DESCRIPTORS,
    v1::{
        cluster_service_server::{self, ClusterServiceServer},
        object_service_server::{self, ObjectServiceServer},
    },
};
use outis_rounds::ClusterId;
use tokio::{sync::Semaphore, task::JoinSet};
use tonic::{Code, Status, body::Body, metadata::MetadataMap, service::Routes};
use tonic_health::{ServingStatus, server::HealthReporter};
use tower::{Service, ServiceExt};

use super::{
    Handler, Session,
    backup::BACKUPS_MAX,
    errors::{self, REQUEST_BYTES_MAX},
    methods::{self, METHODS, Method},
    room::{self, RequestRoom},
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
    security: Security,
    requests: RequestRoom,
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
        let Some(wanted) = headers.get(CLUSTER_ID) else { return Ok(None) };
        match self.cluster() {
            Some((id, ours)) if ours == wanted => Ok(Some(id)),
            Some(_) => Err(node::Error::OtherCluster.into()),
            None if method.name == methods::STATUS => Ok(None),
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

pub(super) async fn answer(session: Arc<Session>, request: Request<Incoming>) -> Response<Body> {
    let door = &session.door;
    let mut response = match methods::find(request.uri().path()) {
        Some(index) => {
            let method = &METHODS[index];
            let span = (door.traces.as_ref())
                .and_then(|traces| CallSpan::start(traces, method.name, request.headers()));
            let metrics = &door.metrics[index];
            let mut tally = Tally { metrics, span, began: Instant::now(), code: Code::Cancelled };
            let response = handle(&session, method, tally.span.clone(), request).await;
            let response = response.unwrap_or_else(Status::into_http);
            tally.code = errors::code_of(&response);
            response
        }
        None => {
            let request = request.map(|body| Body::new(Limited::new(body, TOKENLESS_BYTES_MAX)));
            // Boxed, since it is rare and would make every call's task larger.
            sure(Box::pin(door.standard.clone().oneshot(request)).await)
        }
    };
    if let Some((_, id)) = door.cluster() {
        response.headers_mut().insert(CLUSTER_ID, id);
    }
    response
}

async fn handle(
    session: &Arc<Session>,
    method: &Method,
    span: Option<CallSpan>,
    mut request: Request<Incoming>,
) -> Result<Response<Body>, Status> {
    let cluster = session.door.admit(method, request.headers_mut())?;
    let handler = Handler { session: session.clone(), caller: Caller { cluster, span } };
    let request = request.map(|body| session.door.requests.charge(body));
    let response = if method.is_of(object_service_server::SERVICE_NAME) {
        ObjectServiceServer::new(handler).max_decoding_message_size(REQUEST_BYTES_MAX).call(request)
    } else {
        ClusterServiceServer::new(handler)
            .max_decoding_message_size(REQUEST_BYTES_MAX)
            .call(request)
    };
    let response = sure(response.await);
    errors::undecodable(&response).map_or_else(|| Ok(room::hold_until_sent(response)), Err)
}

fn sure<T>(result: Result<T, Infallible>) -> T {
    let Ok(value) = result;
    value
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
