//! Accepts connections so that a slow or hostile one holds up no other.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use tokio::{
    net::{TcpListener, TcpStream},
    sync::{Semaphore, mpsc},
    task::JoinHandle,
    time::{sleep, timeout},
};
use tokio_stream::wrappers::ReceiverStream;

use super::{
    Connection,
    refusal::{Refusal, RefusalLog},
};

pub const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// A port's name in the log, and its bounds.
#[derive(Clone, Copy)]
pub struct Port {
    pub name: &'static str,
    pub connections_max: usize,
    pub handshakes_max: usize,
}

impl Port {
    pub const CLIENTS: Self =
        Self { name: "client", connections_max: 10_000, handshakes_max: 1024 };
    pub const PEERS: Self = Self { name: "peer", connections_max: 1024, handshakes_max: 256 };
}

/// Runs `handshake` on each connection, in a task of its own. Dropping the stream closes the port.
pub fn connections<F>(
    listener: TcpListener,
    port: Port,
    handshake: impl Fn(TcpStream) -> F + Send + 'static,
) -> ReceiverStream<Connection>
where
    F: Future<Output = Result<Connection, Refusal>> + Send + 'static,
{
    let (accepted, stream) = mpsc::channel(64);
    let places = Arc::new(Semaphore::new(port.connections_max));
    let log = Arc::new(RefusalLog::new(port.name));
    let mut handshakes = VecDeque::<JoinHandle<()>>::new();
    tokio::spawn(async move {
        loop {
            let next = tokio::select! {
                next = listener.accept() => next,
                () = accepted.closed() => break,
            };
            let (tcp, from) = match next {
                Ok(next) => next,
                Err(error) => {
                    // Out of file descriptors, most likely: trying again at once would spin.
                    log.note(None, &error);
                    sleep(PAUSE_AFTER_ERROR).await;
                    continue;
                }
            };
            let Ok(place) = places.clone().try_acquire_owned() else {
                log.note(Some(from), &format_args!("{} are open already", port.connections_max));
                continue;
            };
            // Fails only on a socket that is dead already, which its first read will find.
            let _ = tcp.set_nodelay(true);

            // The oldest gives way, or silent connections could keep out those with credentials.
            handshakes.retain(|task| !task.is_finished());
            if handshakes.len() >= port.handshakes_max {
                handshakes.pop_front().inspect(JoinHandle::abort);
            }
            let handshake = timeout(HANDSHAKE_TIMEOUT, handshake(tcp));
            let (accepted, log) = (accepted.clone(), log.clone());
            handshakes.push_back(tokio::spawn(async move {
                match handshake.await {
                    Ok(Ok(connection)) => {
                        let _ = accepted.send(connection.holding(place)).await;
                    }
                    Ok(Err(refusal)) => refusal.deliver(from, &log).await,
                    Err(_) => log.note(Some(from), &"it did not finish its TLS handshake in time"),
                }
            }));
        }
        handshakes.iter().for_each(JoinHandle::abort);
    });
    ReceiverStream::new(stream)
}
