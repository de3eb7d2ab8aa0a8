//! Links that peers dial.

use std::{future, net::SocketAddr, pin::Pin, sync::Arc, time::Duration};

use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use outis_proto::mesh::{
    Hello, LinkRequest, LinkResponse,
    frame::Body,
    mesh_service_server::{MeshService, MeshServiceServer},
};
use tokio::{net::TcpListener, sync::mpsc, task::JoinSet, time};
use tokio_stream::{Stream, StreamExt};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status, Streaming};

use super::{
    Mesh,
    hello::{self, Refusal},
    link::{self, FRAME_BYTES_MAX, Link},
    outbox::{Outbox, outbox},
};
use crate::{
    http2,
    security::{Connection, RefusalLog},
};

/// Lets our hello reach a dialer that gets no link, so that it can tell why.
const LINGER: Duration = Duration::from_secs(1);

pub async fn run(mesh: Arc<Mesh>, listener: TcpListener) {
    let mut incoming = mesh.security.accept_peers(listener);
    let mut connections = JoinSet::new();
    let refusals = RefusalLog::new("peer");
    loop {
        tokio::select! {
            Some(connection) = incoming.next() => {
                connections.spawn(serve(mesh.clone(), connection));
            }
            Some(ended) = connections.join_next() => {
                if let Ok(Some((address, refusal))) = ended {
                    refusals.note(Some(address), &refusal);
                }
            }
            else => return,
        }
    }
}

/// A connection carries one link and ends with it. Gives a refusal that operators should see.
async fn serve(mesh: Arc<Mesh>, connection: Connection) -> Option<(SocketAddr, Refusal)> {
    let remote = connection.peer_address().ok()?;
    let (handover, mut streams) = mpsc::channel(1);
    let service = MeshServiceServer::new(Acceptor { mesh: mesh.clone(), handover })
        .max_decoding_message_size(FRAME_BYTES_MAX);
    let closed = CancellationToken::new();
    let _open = closed.clone().drop_guard();
    let transport = async {
        let _ = http2::mesh_accept(http2::Until(closed))
            .max_frame_size(FRAME_BYTES_MAX as u32)
            .serve_connection(TokioIo::new(connection), TowerToHyperService::new(service))
            .await;
        // The link has yet to read the last packets and the end.
        future::pending().await
    };
    let life = async {
        let handshake = async move {
            let (ours, outbox, requests) = streams.recv().await?;
            let mut incoming = requests.map(|request| request.map(|request| request.frame));
            let theirs = link::read_hello(&mut incoming).await.ok()?;
            Some((ours, theirs, outbox, incoming))
        };
        let (ours, theirs, outbox, incoming) =
            time::timeout(mesh.handshake_timeout(), handshake).await.ok()??;
        let address = hello::address_of(&theirs, remote);
        match hello::meet(&ours, &theirs, address) {
            Ok(peer) if !hello::redundant(&ours, &theirs) => {
                mesh.run_link(Link::new(peer, &ours, &theirs, outbox), incoming).await;
                None
            }
            verdict => {
                drop(outbox);
                time::sleep(LINGER).await;
                verdict.err().filter(|why| *why != Refusal::Ourselves).map(|why| (address, why))
            }
        }
    };
    tokio::select! {
        biased;
        never = transport => never,
        refusal = life => refusal,
    }
}

/// Answers with our hello, and hands the stream to its connection's task.
struct Acceptor {
    mesh: Arc<Mesh>,
    handover: mpsc::Sender<(Hello, Outbox, Streaming<LinkRequest>)>,
}

#[tonic::async_trait]
impl MeshService for Acceptor {
    type LinkStream = Pin<Box<dyn Stream<Item = Result<LinkResponse, Status>> + Send>>;

    async fn link(
        &self,
        request: Request<Streaming<LinkRequest>>,
    ) -> Result<Response<Self::LinkStream>, Status> {
        let ours = self.mesh.hello(0);
        let (outbox, frames) = outbox(Body::Hello(ours.clone()));
        self.handover
            .try_send((ours, outbox, request.into_inner()))
            .map_err(|_| Status::failed_precondition("a connection carries one link"))?;
        Ok(Response::new(Box::pin(frames.map(|frame| Ok(LinkResponse { frame: Some(frame) })))))
    }
}
