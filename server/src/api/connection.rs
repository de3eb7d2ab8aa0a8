//! One client's HTTP/2 connection.
//!
//! Its calls all run on its own task. The answers of a round then leave in one write, and a call
//! costs no task of its own.

use std::{
    future,
    pin::pin,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    task::{Context, Poll},
    time::Duration,
};

use bytes::Bytes;
use futures_util::{StreamExt, stream::FuturesUnordered};
use h2::{Ping, PingPong, RecvStream, server::SendResponse};
use http::Request;
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncWrite, BufReader},
    task::coop,
    time,
};
use tokio_util::sync::CancellationToken;

use crate::http2;

const GREETING_TIMEOUT: Duration = Duration::from_secs(10);
const PING_EVERY: Duration = Duration::from_secs(30);
const PONG_TIMEOUT: Duration = Duration::from_secs(20);

/// Serves until the client goes. After `stopping` it sends GOAWAY and finishes the calls under way.
pub async fn serve<F: Future<Output = ()>>(
    socket: impl AsyncRead + AsyncWrite + Unpin,
    stopping: &CancellationToken,
    answer: impl Fn(Request<RecvStream>, SendResponse<Bytes>) -> F,
) {
    let greeting = time::timeout(GREETING_TIMEOUT, async {
        // Nothing is said to one who has not spoken. Longer reads bypass this buffer.
        let mut socket = BufReader::with_capacity(1, socket);
        socket.fill_buf().await.ok()?;
        http2::client_port().handshake(socket).await.ok()
    });
    let Some(Ok(Some(mut connection))) = stopping.run_until_cancelled(greeting).await else {
        return;
    };
    let called = AtomicBool::new(false);
    let mut vanished = pin!(vanished(connection.ping_pong(), &called));
    let (mut stop, mut stopped) = (pin!(stopping.cancelled()), false);
    let mut calls = FuturesUnordered::new();
    loop {
        let work = future::poll_fn(|context| {
            // Before the connection, which sends what they have answered.
            advance(&mut calls, context);
            let before = calls.len();
            while let Poll::Ready(next) = connection.poll_accept(context) {
                let Some(Ok((request, respond))) = next else { return Poll::Ready(()) };
                calls.push(answer(request, respond));
            }
            if calls.len() > before {
                called.store(true, Relaxed);
                advance(&mut calls, context);
            }
            Poll::Pending
        });
        tokio::select! {
            biased;
            () = &mut stop, if !stopped => stopped = true,
            () = work => return,
            () = &mut vanished => return,
        }
        connection.graceful_shutdown();
    }
}

/// Outside the task's budget, which busy watches would use up before the socket had its turn.
fn advance(calls: &mut FuturesUnordered<impl Future<Output = ()>>, context: &mut Context<'_>) {
    while let Poll::Ready(Some(())) = pin!(coop::unconstrained(calls.next())).poll(context) {}
}

/// Resolves when the client has gone without closing. One that makes calls needs no ping, whose
/// answer might wait long behind them.
async fn vanished(pings: Option<PingPong>, called: &AtomicBool) {
    let mut pings = pings.expect("taken only here");
    loop {
        time::sleep(PING_EVERY).await;
        if called.swap(false, Relaxed) {
            continue;
        }
        if !matches!(time::timeout(PONG_TIMEOUT, pings.ping(Ping::opaque())).await, Ok(Ok(_))) {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use http::Response;
    use tokio::{
        io::{AsyncWriteExt, DuplexStream, duplex},
        sync::watch,
        task::{self, JoinHandle},
        time::Instant,
    };

    use super::*;

    fn served() -> (DuplexStream, JoinHandle<()>) {
        let (ours, theirs) = duplex(1 << 16);
        let serve = async { serve(ours, &CancellationToken::new(), |_, _| async {}).await };
        (theirs, tokio::spawn(serve))
    }

    #[tokio::test(start_paused = true)]
    async fn a_greeting_that_breaks_off_closes_the_connection() {
        let ((mut socket, server), began) = (served(), Instant::now());
        socket.write_all(b"PRI * HT").await.unwrap();
        server.await.unwrap();
        assert_eq!(began.elapsed(), GREETING_TIMEOUT);
    }

    #[tokio::test]
    async fn calls_that_are_always_ready_leave_the_socket_its_turn() {
        let (ours, theirs) = duplex(1 << 20);
        let (news, _) = watch::channel(());
        let answer = |request: Request<_>, mut respond: SendResponse<_>| {
            let mut news = news.subscribe();
            async move {
                while request.uri().path() == "/watch" && news.changed().await.is_ok() {}
                respond.send_response(Response::new(()), true).unwrap();
            }
        };
        let call = async {
            let (mut sender, client) = h2::client::handshake(theirs).await.unwrap();
            tokio::spawn(client);
            let mut send = |uri| sender.send_request(Request::get(uri).body(()).unwrap(), true);
            let _watches = Vec::from_iter((0..500).map(|_| send("http://outis/watch").unwrap()));
            while news.receiver_count() < 500 {
                task::yield_now().await;
            }
            let mut answered = send("http://outis/read").unwrap().0;
            for _ in 0..100 {
                news.send_replace(());
                task::yield_now().await;
                if let Some(answer) = (&mut answered).now_or_never() {
                    return answer.is_ok();
                }
            }
            false
        };
        let stopping = CancellationToken::new();
        tokio::select! {
            biased;
            () = serve(ours, &stopping, answer) => panic!("the connection has ended"),
            answered = call => assert!(answered),
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_client_is_kept_while_it_answers_pings_and_no_longer() {
        let (socket, mut server) = served();
        let (_sender, mut client) = h2::client::handshake(socket).await.unwrap();
        assert!(time::timeout(10 * PING_EVERY, &mut client).await.is_err());
        assert!(!server.is_finished());
        let limit = 2 * PING_EVERY + PONG_TIMEOUT;
        time::timeout(limit, &mut server).await.unwrap().unwrap();
    }
}
