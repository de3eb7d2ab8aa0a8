//! HTTP/2 connections for gRPC.
//!
//! Both ports drive hyper themselves: tonic's server can neither close one chosen connection nor
//! do without a timer and several boxes for each call.

use std::time::Duration;

use hyper::{client, rt::Executor, server};
use hyper_util::rt::TokioTimer;
use tokio_util::sync::CancellationToken;

/// Large enough that a value of the greatest size never waits for a window update.
const STREAM_WINDOW_BYTES: u32 = 4 << 20;
const CONNECTION_WINDOW_BYTES: u32 = 16 << 20;
const STREAMS_MAX: u32 = 4096;
/// Finds clients that vanished without closing.
const PING_EVERY: Duration = Duration::from_secs(30);

/// Settings for an accepted connection.
pub fn server<E>(executor: E) -> server::conn::http2::Builder<E> {
    let mut builder = server::conn::http2::Builder::new(executor);
    builder
        .timer(TokioTimer::new())
        .auto_date_header(false)
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_concurrent_streams(STREAMS_MAX)
        // A client may give up on all of its calls at once and keep its connection.
        .max_pending_accept_reset_streams(STREAMS_MAX as usize)
        .keep_alive_interval(PING_EVERY);
    builder
}

/// Settings for a dialed connection.
pub fn client<E: Clone>(executor: E) -> client::conn::http2::Builder<E> {
    let mut builder = client::conn::http2::Builder::new(executor);
    builder
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES);
    builder
}

/// Runs hyper's tasks until the token is cancelled. Left alone, they would wait for a stalled
/// peer to take their last bytes.
#[derive(Clone)]
pub struct Until(pub CancellationToken);

impl<F: Future<Output: Send> + Send + 'static> Executor<F> for Until {
    fn execute(&self, task: F) {
        tokio::spawn(self.0.clone().run_until_cancelled_owned(task));
    }
}
