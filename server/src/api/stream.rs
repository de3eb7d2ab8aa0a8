//! A response stream with a task behind it, which can notice that its reader has stopped.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use hyper::body::{Body, Frame};
use tokio::{sync::mpsc, task::JoinHandle, time};
use tonic::Status;

use super::reply::{self, Reply};

/// What the task sends, and then how it ended. Dropping it ends the task.
struct Responses {
    queue: mpsc::Receiver<Bytes>,
    task: Option<JoinHandle<Result<(), Status>>>,
}

/// The task's end. It holds one message.
pub struct Sink {
    queue: mpsc::Sender<Bytes>,
    patience: Duration,
}

/// A reader that takes nothing for `patience` gets RESOURCE_EXHAUSTED.
pub fn spawn<F>(patience: Duration, produce: impl FnOnce(Sink) -> F) -> Reply
where
    F: Future<Output = Result<(), Status>> + Send + 'static,
{
    let (sender, queue) = mpsc::channel(1);
    let task = Some(tokio::spawn(produce(Sink { queue: sender, patience })));
    Reply::Stream(tonic::body::Body::new(Responses { queue, task }))
}

impl Sink {
    /// Makes the message only once there is a place for it.
    pub async fn send(&self, message: impl Future<Output = Bytes>) -> Result<(), Status> {
        let send = async {
            let place = self.queue.reserve().await;
            place.map_err(|_| Status::cancelled("the caller has gone"))?.send(message.await);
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

impl Body for Responses {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        if let Some(message) = ready!(self.queue.poll_recv(context)) {
            return Poll::Ready(Some(Ok(Frame::data(message))));
        }
        let Some(task) = &mut self.task else { return Poll::Ready(None) };
        let ended = ready!(Pin::new(task).poll(context));
        self.task = None;
        let ended = ended.unwrap_or_else(|_| Err(crate::node::Error::Stopped.into()));
        Poll::Ready(Some(Ok(Frame::trailers(reply::trailers(ended)))))
    }
}

impl Drop for Responses {
    fn drop(&mut self) {
        self.task.iter().for_each(JoinHandle::abort);
    }
}
