//! The client port. `docs/api.md` says what callers may rely on.
//!
//! Every request of a [`connection`] passes the [`door`], which checks its token and cluster id and
//! counts it. A [`Handler`] then validates it, hands it to the node, and words the answer.
//!
//! Our own methods are served straight from `h2`. Through hyper and tonic's generated server, a
//! call would cost a task, several boxes and two buffers more.

mod backup;
mod cluster;
mod connection;
mod door;
mod errors;
mod methods;
mod objects;
mod page_token;
mod reply;
mod request;
mod room;
mod stream;
mod values;
mod watch;

use std::sync::Arc;

use outis_rounds::{Answer, Call};
use prost::Message;
use tokio::task::JoinSet;
use tokio_stream::{Stream, StreamExt};
use tokio_util::sync::CancellationToken;
use tonic::Status;

pub use self::{door::Door, reply::encode, request::PREFIX_BYTES};
use self::{methods::Rpc, reply::Reply, request::Incoming, room::AnswerRoom};
use crate::{
    node::{Caller, Node},
    security::Connection,
};

/// Serves clients until `stopping`, then sends GOAWAY and waits for the calls under way.
pub async fn serve(
    mut incoming: impl Stream<Item = Connection> + Unpin,
    door: Door,
    stopping: CancellationToken,
) {
    let door = Arc::new(door);
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            Some(connection) = incoming.next() => {
                connections.spawn(serve_one(connection, door.clone(), stopping.child_token()));
            }
            Some(_) = connections.join_next() => {}
            () = stopping.cancelled() => break,
        }
    }
    drop(incoming);
    while connections.join_next().await.is_some() {}
}

async fn serve_one(connection: Connection, door: Arc<Door>, stopping: CancellationToken) {
    let session = Session { door, room: AnswerRoom::new(), watch_room: AnswerRoom::new().into() };
    let answer = |request, respond| door::answer(&session, request, respond);
    connection::serve(connection.without_vectored_writes(), &stopping, answer).await;
}

/// What the calls of one connection share.
struct Session {
    door: Arc<Door>,
    room: AnswerRoom,
    /// Apart, so that watches left unread hold up no other call.
    watch_room: Arc<AnswerRoom>,
}

/// Serves one call of either service.
struct Handler<'a> {
    session: &'a Session,
    caller: Caller,
}

type Outcome = Result<Reply, Status>;

impl Handler<'_> {
    /// The rarer ones are boxed, since every call is as large as the largest.
    async fn handle(&self, rpc: Rpc, body: Incoming) -> Outcome {
        match rpc {
            Rpc::Add => self.add(body).await,
            Rpc::Write => self.write(body).await,
            Rpc::Read => self.read(body).await,
            Rpc::Propose => self.propose(body).await,
            Rpc::Contains => self.contains(body).await,
            Rpc::Peek => self.peek(body).await,
            Rpc::Get => Box::pin(self.get(body)).await,
            Rpc::List => Box::pin(self.list(body)).await,
            Rpc::Watch => Box::pin(self.watch(body)).await,
            Rpc::Status => Box::pin(self.status(body)).await,
            Rpc::Backup => Box::pin(self.backup(body)).await,
            Rpc::Restore => Box::pin(self.restore(body)).await,
            Rpc::Recover => Box::pin(self.recover(body)).await,
        }
    }

    fn node(&self) -> &Node {
        &self.session.door.node
    }

    fn read_request<T: Message + Default>(
        &self,
        body: Incoming,
    ) -> impl Future<Output = Result<T, Status>> {
        request::read(body, &self.session.door.requests)
    }

    async fn call(&self, call: Call) -> Result<Answer, Status> {
        Ok(self.node().call(call, self.caller.clone()).await?)
    }
}
