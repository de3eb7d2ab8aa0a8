//! A response stream with a task behind it, which can notice that its reader has stopped.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    sync::mpsc::{self, error::SendTimeoutError},
    task::JoinHandle,
};
use tokio_stream::Stream;
use tonic::Status;

/// What the task sends, and then its error, if it has one. Dropping it ends the task.
pub struct Responses<T> {
    queue: mpsc::Receiver<T>,
    task: Option<JoinHandle<Result<(), Status>>>,
}

/// The task's end. It holds one response.
pub struct Sink<T> {
    queue: mpsc::Sender<T>,
    patience: Duration,
}

impl<T> Responses<T> {
    /// A reader that takes nothing for `patience` gets RESOURCE_EXHAUSTED.
    pub fn spawn<F>(patience: Duration, produce: impl FnOnce(Sink<T>) -> F) -> Self
    where
        F: Future<Output = Result<(), Status>> + Send + 'static,
    {
        let (sender, queue) = mpsc::channel(1);
        Self { queue, task: Some(tokio::spawn(produce(Sink { queue: sender, patience }))) }
    }
}

impl<T> Sink<T> {
    pub async fn send(&self, response: T) -> Result<(), Status> {
        self.queue.send_timeout(response, self.patience).await.map_err(|error| match error {
            SendTimeoutError::Timeout(_) => Status::resource_exhausted(format!(
                "the stream was not read for {:?}; open it again",
                self.patience
            )),
            SendTimeoutError::Closed(_) => Status::cancelled("the caller has gone"),
        })
    }
}

impl<T> Stream for Responses<T> {
    type Item = Result<T, Status>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if let Some(response) = ready!(self.queue.poll_recv(context)) {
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
