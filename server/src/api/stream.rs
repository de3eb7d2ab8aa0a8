//! A response stream with a task behind it, which can notice that its reader has stopped.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    sync::{OwnedSemaphorePermit, mpsc},
    task::JoinHandle,
    time,
};
use tokio_stream::Stream;
use tonic::{Response, Status};

use super::room::{AnswerRoom, Held};

/// What the task sends, and then its error, if it has one. Dropping it ends the task.
pub struct Responses<T> {
    queue: mpsc::Receiver<(T, Option<OwnedSemaphorePermit>)>,
    held: Held,
    task: Option<JoinHandle<Result<(), Status>>>,
}

/// The task's end. It holds one response.
pub struct Sink<T> {
    queue: mpsc::Sender<(T, Option<OwnedSemaphorePermit>)>,
    patience: Duration,
}

impl<T> Responses<T> {
    /// A reader that takes nothing for `patience` gets RESOURCE_EXHAUSTED.
    pub fn spawn<F>(patience: Duration, produce: impl FnOnce(Sink<T>) -> F) -> Self
    where
        F: Future<Output = Result<(), Status>> + Send + 'static,
    {
        let (sender, queue) = mpsc::channel(1);
        let task = Some(tokio::spawn(produce(Sink { queue: sender, patience })));
        Self { queue, held: Held::default(), task }
    }

    /// A response whose messages keep their room until they have left.
    pub fn into_response(self) -> Response<Self> {
        let held = self.held.clone();
        let mut response = Response::new(self);
        response.extensions_mut().insert(held);
        response
    }
}

impl<T> Sink<T> {
    pub async fn send(&self, response: T) -> Result<(), Status> {
        self.send_when(async { (response, None) }).await
    }

    /// Waits for room before `build` copies `bytes` out of the store.
    pub async fn send_within(
        &self,
        room: &AnswerRoom,
        bytes: usize,
        build: impl FnOnce() -> T,
    ) -> Result<(), Status> {
        self.send_when(async {
            let room = room.take(bytes).await;
            (build(), room)
        })
        .await
    }

    async fn send_when(
        &self,
        ready: impl Future<Output = (T, Option<OwnedSemaphorePermit>)>,
    ) -> Result<(), Status> {
        let send = async {
            let place = self.queue.reserve().await;
            place.map_err(|_| Status::cancelled("the caller has gone"))?.send(ready.await);
            Ok(())
        };
        time::timeout(self.patience, send).await.map_err(|_| {
            let patience = self.patience;
            Status::resource_exhausted(format!(
                "the stream was not read for {patience:?}; open it again"
            ))
        })?
    }
}

impl<T> Stream for Responses<T> {
    type Item = Result<T, Status>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if let Some((response, room)) = ready!(self.queue.poll_recv(context)) {
            self.held.add(room);
            return Poll::Ready(Some(Ok(response)));
        }
        let Some(task) = &mut self.task else { return Poll::Ready(None) };
        let ended = ready!(Pin::new(task).poll(context));
        self.task = None;
        let ended = ended.unwrap_or_else(|_| Err(crate::node::Error::Stopped.into()));
        Poll::Ready(ended.err().map(Err))
    }
}

impl<T> Drop for Responses<T> {
    fn drop(&mut self) {
        self.task.iter().for_each(JoinHandle::abort);
    }
}
