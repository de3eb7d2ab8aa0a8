//! The client port. `docs/api.md` says what callers may rely on.
//!
//! Every request passes the [`door`], which checks its token and cluster id and counts it. A
//! [`Handler`] then validates it, hands it to the node, and words the answer.

mod backup;
mod cluster;
mod door;
mod errors;
mod methods;
mod objects;
mod page_token;
mod room;
mod stream;
mod values;
mod watch;

use std::{convert::Infallible, io, pin::pin, sync::Arc, time::Duration};

use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use outis_rounds::{Answer, Call};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    task::JoinSet,
    time,
};
use tokio_stream::{Stream, StreamExt};
use tokio_util::sync::CancellationToken;
use tonic::Status;

pub use self::door::Door;
use self::room::AnswerRoom;
use crate::{
    http2,
    node::{Caller, Node},
    security::Connection,
};

const GREETING_TIMEOUT: Duration = Duration::from_secs(10);

/// Serves clients until `stopping`, then sends GOAWAY and waits for the calls under way.
pub async fn serve(
    mut incoming: impl Stream<Item = io::Result<Connection>> + Unpin,
    door: Door,
    stopping: CancellationToken,
) {
    let door = Arc::new(door);
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            Some(accepted) = incoming.next() => {
                if let Ok(connection) = accepted {
                    connections.spawn(serve_one(connection, door.clone(), stopping.child_token()));
                }
            }
            Some(_) = connections.join_next() => {}
            () = stopping.cancelled() => break,
        }
    }
    drop(incoming);
    while connections.join_next().await.is_some() {}
}

async fn serve_one(connection: Connection, door: Arc<Door>, stopping: CancellationToken) {
    // HTTP/2's pings begin only once the client has spoken. Longer reads bypass this buffer.
    let mut connection = BufReader::with_capacity(1, connection.without_vectored_writes());
    let greeting = time::timeout(GREETING_TIMEOUT, connection.fill_buf());
    let Some(Ok(Ok(_))) = stopping.run_until_cancelled(greeting).await else { return };

    let session =
        Arc::new(Session { door, room: AnswerRoom::new(), watch_room: AnswerRoom::new() });
    let service = service_fn(move |request| {
        let session = session.clone();
        async move { Ok::<_, Infallible>(door::answer(session, request).await) }
    });
    let http2 = http2::server(TokioExecutor::new());
    let mut connection = pin!(http2.serve_connection(TokioIo::new(connection), service));
    tokio::select! {
        biased;
        _ = &mut connection => return,
        () = stopping.cancelled() => connection.as_mut().graceful_shutdown(),
    }
    let _ = connection.await;
}

/// What the calls of one connection share.
struct Session {
    door: Arc<Door>,
    room: AnswerRoom,
    /// Apart, so that watches left unread hold up no other call.
    watch_room: AnswerRoom,
}

/// Serves one call of either service.
struct Handler {
    session: Arc<Session>,
    caller: Caller,
}

impl Handler {
    fn node(&self) -> &Node {
        &self.session.door.node
    }

    async fn call(&self, call: Call) -> Result<Answer, Status> {
        Ok(self.node().call(call, self.caller.clone()).await?)
    }
}
