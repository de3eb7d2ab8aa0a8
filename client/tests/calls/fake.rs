//! A replica that answers from a script, for the answers that a real one gives only by chance.

use std::{
    collections::VecDeque,
    convert::Infallible,
    net::SocketAddr,
    sync::{Arc, Mutex},
};

use outis_proto::{CLUSTER_ID_KEY, OUTCOME_KEY, OUTCOME_REFUSED, v1};
use tokio::{net::TcpListener, task::JoinSet};
use tokio_stream::{StreamExt, wrappers::TcpListenerStream};
use tonic::{
    Code, Request, Response, Status, body::Body, codegen::http, metadata::MetadataMap,
    server::Grpc, transport::Server,
};
use tonic_prost::ProstCodec;
use tower::service_fn;

pub enum Reply {
    /// A response with no field set.
    Empty,
    Fail(Status),
    Never,
    /// A watch's responses, and then its error or, for `None`, silence.
    Stream(Vec<v1::WatchResponse>, Option<Status>),
}

pub fn refused(code: Code) -> Reply {
    let mut status = Status::new(code, "refused");
    status.metadata_mut().insert(OUTCOME_KEY, OUTCOME_REFUSED.parse().unwrap());
    Reply::Fail(status)
}

/// Status always says that it serves. Other calls use up the script, then get [`Reply::Empty`].
pub struct Fake {
    pub address: SocketAddr,
    state: Arc<State>,
    _server: JoinSet<()>,
}

struct State {
    cluster_id: &'static str,
    script: Mutex<VecDeque<Reply>>,
    requests: Mutex<Vec<MetadataMap>>,
}

impl Fake {
    pub async fn start(script: impl IntoIterator<Item = Reply>) -> Self {
        Self::of_cluster("c1", script).await
    }

    pub async fn of_cluster(id: &'static str, script: impl IntoIterator<Item = Reply>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let script = Mutex::new(script.into_iter().collect());
        let state = Arc::new(State { cluster_id: id, script, requests: Mutex::default() });
        let shared = state.clone();
        let service = service_fn(move |request| shared.clone().answer(request));
        let mut server = JoinSet::new();
        server.spawn(async {
            let connections = TcpListenerStream::new(listener);
            Server::builder().serve_with_incoming(service, connections).await.unwrap();
        });
        Self { address, state, _server: server }
    }

    pub fn endpoint(&self) -> String {
        self.address.to_string()
    }

    /// The metadata of every request but Status.
    pub fn requests(&self) -> Vec<MetadataMap> {
        self.state.requests.lock().unwrap().clone()
    }
}

impl State {
    async fn answer(
        self: Arc<Self>,
        request: http::Request<Body>,
    ) -> Result<http::Response<Body>, Infallible> {
        let mut response = if request.uri().path().ends_with("/Status") {
            let serving = v1::StatusResponse { serving: true, ..Default::default() };
            send(request, vec![Ok(serving)], false).await
        } else {
            let metadata = MetadataMap::from_headers(request.headers().clone());
            self.requests.lock().unwrap().push(metadata);
            let reply = self.script.lock().unwrap().pop_front();
            match reply.unwrap_or(Reply::Empty) {
                Reply::Empty => send(request, vec![Ok(())], false).await,
                Reply::Fail(status) => status.into_http(),
                Reply::Never => std::future::pending().await,
                Reply::Stream(responses, end) => {
                    let stays_open = end.is_none();
                    let items = responses.into_iter().map(Ok).chain(end.map(Err)).collect();
                    send(request, items, stays_open).await
                }
            }
        };
        response.headers_mut().insert(CLUSTER_ID_KEY, self.cluster_id.parse().unwrap());
        Ok(response)
    }
}

async fn send<R: prost::Message + 'static>(
    request: http::Request<Body>,
    items: Vec<Result<R, Status>>,
    stays_open: bool,
) -> http::Response<Body> {
    let mut items = Some(items);
    let stream = service_fn(move |_: Request<()>| {
        let silence = tokio_stream::pending().take(usize::from(stays_open));
        let items = tokio_stream::iter(items.take().unwrap()).chain(silence);
        std::future::ready(Ok(Response::new(items)))
    });
    Grpc::new(ProstCodec::<R, ()>::default()).server_streaming(stream, request).await
}
