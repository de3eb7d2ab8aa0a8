//! Bounds on the bytes of requests being read, and of answers that their callers have yet to take.
//! Small ones are not counted: the number of streams bounds those, and they go on under overload.

use std::{
    mem,
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::Response;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, Incoming};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::Status;

use super::errors;

const SMALL_BYTES: usize = 16 << 10;
/// For the whole replica. A request past it is refused: to wait with half of one could deadlock.
const REQUEST_BYTES: usize = 128 << 20;
/// For each connection, so that a caller who stops reading holds up only itself.
const ANSWER_BYTES: usize = 32 << 20;

pub struct RequestRoom(Arc<Semaphore>);

/// A request's body, which holds room for what has been read of it.
pub struct Charged {
    body: Incoming,
    bytes: usize,
    room: Arc<Semaphore>,
    held: Option<OwnedSemaphorePermit>,
}

impl Default for RequestRoom {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(REQUEST_BYTES)))
    }
}

impl RequestRoom {
    pub fn charge(&self, body: Incoming) -> Charged {
        Charged { body, bytes: 0, room: self.0.clone(), held: None }
    }
}

impl Charged {
    fn take_room(&mut self, bytes: usize) -> Result<(), Status> {
        self.bytes += bytes;
        if self.bytes <= SMALL_BYTES {
            return Ok(());
        }
        let more = self.room.clone().try_acquire_many_owned(bytes as u32).map_err(|_| {
            errors::refused(Status::resource_exhausted("too many large requests are arriving"))
        })?;
        match &mut self.held {
            Some(held) => held.merge(more),
            None => self.held = Some(more),
        }
        Ok(())
    }
}

impl Body for Charged {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        Poll::Ready(frame.map(|frame| {
            // tonic takes CANCELLED for the end of the request, and would decode what it has.
            let frame = frame.map_err(|_| Status::aborted("the request broke off"))?;
            self.take_room(frame.data_ref().map_or(0, Bytes::len))?;
            Ok(frame)
        }))
    }
}

pub struct AnswerRoom(Arc<Semaphore>);

/// The room taken by one response's messages that have yet to be encoded.
#[derive(Clone, Default)]
pub struct Held(Arc<Mutex<Vec<OwnedSemaphorePermit>>>);

impl Held {
    pub fn add(&self, room: Option<OwnedSemaphorePermit>) {
        self.lock().extend(room);
    }

    fn lock(&self) -> MutexGuard<'_, Vec<OwnedSemaphorePermit>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl AnswerRoom {
    pub fn new() -> Self {
        Self(Arc::new(Semaphore::new(ANSWER_BYTES)))
    }

    /// Waits for room for `bytes`, unless they are few.
    pub async fn take(&self, bytes: usize) -> Option<OwnedSemaphorePermit> {
        if bytes <= SMALL_BYTES {
            return None;
        }
        self.0.clone().acquire_many_owned(bytes.min(ANSWER_BYTES) as u32).await.ok()
    }

    /// Waits for room before `build` copies `bytes` out of the store.
    pub async fn respond<T>(&self, bytes: usize, build: impl FnOnce() -> T) -> tonic::Response<T> {
        let room = self.take(bytes).await;
        let mut response = tonic::Response::new(build());
        if room.is_some() {
            response.extensions_mut().get_or_insert_default::<Held>().add(room);
        }
        response
    }
}

/// Ties an answer's room to its bytes, which HTTP/2 keeps after the body has ended.
pub fn hold_until_sent(mut response: Response<tonic::body::Body>) -> Response<tonic::body::Body> {
    struct Unsent {
        data: Bytes,
        _room: Vec<OwnedSemaphorePermit>,
    }
    impl AsRef<[u8]> for Unsent {
        fn as_ref(&self) -> &[u8] {
            &self.data
        }
    }
    let Some(held) = response.extensions_mut().remove::<Held>() else { return response };
    let hold = move |frame: Frame<Bytes>| {
        frame
            .map_data(|data| Bytes::from_owner(Unsent { data, _room: mem::take(&mut held.lock()) }))
    };
    response.map(|body| tonic::body::Body::new(body.map_frame(hold)))
}

#[cfg(test)]
mod tests {
    use http_body_util::Full;

    use super::*;

    #[tokio::test]
    async fn room_is_free_again_only_when_the_bytes_have_left() {
        let (room, held) = (AnswerRoom::new(), Held::default());
        held.add(room.take(ANSWER_BYTES).await);
        let mut response = Response::new(tonic::body::Body::new(Full::new(Bytes::from("answer"))));
        response.extensions_mut().insert(held);
        let unsent = hold_until_sent(response).into_body().frame().await;
        assert_eq!(room.0.available_permits(), 0);
        drop(unsent);
        assert_eq!(room.0.available_permits(), ANSWER_BYTES);
    }
}
