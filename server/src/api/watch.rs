//! Watch.

use std::time::Duration;

use outis_proto::v1::{WatchRequest, WatchResponse};
use outis_rounds::{Call, Fact, Kind};
use tokio::time::{self, Instant};
use tonic::Status;

use super::{
    Handler, Outcome,
    errors::{refused, sole_decision},
    request::Incoming,
    room::AnswerRoom,
    stream::{self, Sink},
    values,
};
use crate::node::{self, Node, Piece, WATCHERS_MAX, Watcher};

const SPEAK_EVERY: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(10);

impl Handler<'_> {
    pub(super) async fn watch(&self, body: Incoming) -> Outcome {
        let request: WatchRequest = self.read_request(body).await?;
        let (kind, name) = (values::kind(request.kind)?, values::name(&request.name)?);
        // The store then holds whatever any replica has shown, so a resumed watch never goes back.
        self.call(Call::barrier()).await?;
        let (node, room) = (self.node().clone(), self.session.watch_room.clone());
        let watcher = Watcher::open(&node, kind, name.to_owned()).await?.ok_or_else(|| {
            refused(Status::resource_exhausted(format!("{WATCHERS_MAX} watches are open already")))
        })?;
        Ok(stream::spawn(PATIENCE, async move |sink| {
            tokio::select! {
                biased;
                unready = unready(&node) => Err(unready),
                ended = follow(&watcher, kind, &sink, &room) => ended,
            }
        }))
    }
}

/// Resolves when the replica is cut off or leaving. Silence would then pass for no news.
async fn unready(node: &Node) -> Status {
    match node.health().clone().wait_for(|health| health.cause.is_some()).await {
        Ok(health) => Status::unavailable(health.cause.clone().unwrap_or_default()),
        Err(_) => node::Error::Stopped.into(),
    }
}

async fn follow(
    watcher: &Watcher,
    kind: Kind,
    sink: &Sink,
    room: &AnswerRoom,
) -> Result<(), Status> {
    let replaced = || Status::unavailable("this replica has replaced its store; watch again");
    let mut current = false;
    let mut speak_by = Instant::now() + SPEAK_EVERY;
    loop {
        let piece = match time::timeout_at(speak_by, watcher.news()).await {
            Ok(()) => watcher.read().await?.ok_or_else(replaced)?,
            Err(_) => Piece { facts: Vec::new(), current },
        };
        if piece.facts.is_empty() && piece.current == current && Instant::now() < speak_by {
            continue;
        }
        current = piece.current;
        let decided = kind == Kind::Decision && sole_decision(&piece.facts)?.is_some();
        let version =
            piece.facts.first().filter(|_| kind == Kind::Register).map_or(0, Fact::version);
        let bytes = piece.facts.iter().map(|fact| fact.value().bytes.len() + 8).sum();
        let values = || piece.facts.iter().map(|fact| values::to_wire(fact.value())).collect();
        let build = || WatchResponse { values: values(), current, version };
        sink.send(room.encode(bytes, build)).await?;
        if decided {
            return Ok(());
        }
        speak_by = Instant::now() + SPEAK_EVERY;
    }
}
