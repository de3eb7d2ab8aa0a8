//! Bounds on the bytes of requests being read, and of answers that their callers have yet to take.
//! Small ones are not counted: the number of streams bounds those, and they go on under overload.

use std::sync::Arc;

use bytes::Bytes;
use prost::Message;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit};
use tonic::Status;

use super::{errors, reply};

const SMALL_BYTES: usize = 16 << 10;
/// For the whole replica. A request past it is refused: to wait with half of one could deadlock.
const REQUEST_BYTES: usize = 128 << 20;
/// For each connection, so that a caller who stops reading holds up only itself.
const ANSWER_BYTES: usize = 32 << 20;

pub struct RequestRoom(Semaphore);

/// The room held for what has been read of one request.
pub struct Charge<'a> {
    bytes: usize,
    room: &'a Semaphore,
    held: Option<SemaphorePermit<'a>>,
}

impl Default for RequestRoom {
    fn default() -> Self {
        Self(Semaphore::new(REQUEST_BYTES))
    }
}

impl RequestRoom {
    pub fn charge(&self) -> Charge<'_> {
        Charge { bytes: 0, room: &self.0, held: None }
    }
}

impl Charge<'_> {
    pub fn add(&mut self, bytes: usize) -> Result<(), Status> {
        self.bytes += bytes;
        if self.bytes <= SMALL_BYTES {
            return Ok(());
        }
        let more = self.room.try_acquire_many(bytes as u32).map_err(|_| {
            errors::refused(Status::resource_exhausted("too many large requests are arriving"))
        })?;
        match &mut self.held {
            Some(held) => held.merge(more),
            None => self.held = Some(more),
        }
        Ok(())
    }
}

pub struct AnswerRoom(Arc<Semaphore>);

/// Ties an answer's room to its bytes, which HTTP/2 keeps after the call has ended.
struct Unsent {
    data: Bytes,
    _room: OwnedSemaphorePermit,
}

impl AnswerRoom {
    pub fn new() -> Self {
        Self(Arc::new(Semaphore::new(ANSWER_BYTES)))
    }

    /// Waits for room before `build` copies `bytes` out of the store.
    pub async fn encode<T: Message>(&self, bytes: usize, build: impl FnOnce() -> T) -> Bytes {
        if bytes <= SMALL_BYTES {
            return reply::encode(&build());
        }
        // Boxed, since it is rare and would make every call larger.
        let room = Box::pin(self.0.clone().acquire_many_owned(bytes.min(ANSWER_BYTES) as u32));
        let _room = room.await.expect("nobody closes the semaphore");
        Bytes::from_owner(Unsent { data: reply::encode(&build()), _room })
    }
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.data
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn room_is_free_again_only_when_the_bytes_have_left() {
        let room = AnswerRoom::new();
        let unsent = room.encode(ANSWER_BYTES, || "answer".to_owned()).await.split_off(1);
        assert_eq!(room.0.available_permits(), 0);
        drop(unsent);
        assert_eq!(room.0.available_permits(), ANSWER_BYTES);
    }
}
