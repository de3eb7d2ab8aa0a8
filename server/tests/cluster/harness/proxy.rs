//! A TCP proxy that a test can cut, stall or slow, in each direction by itself.

use std::{
    io,
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{ReadHalf, WriteHalf},
    },
    sync::watch,
    task::JoinSet,
};

use super::Port;

/// What happens to the bytes that go one way.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flow {
    Open,
    /// They pass at under 2 MB a second.
    Slow,
    /// They wait, and connections are still accepted.
    Stalled,
    /// Every connection is closed.
    Cut,
}

/// Stops when dropped.
pub struct Proxy {
    pub address: SocketAddr,
    forward: watch::Sender<Flow>,
    backward: watch::Sender<Flow>,
    passed: Arc<[AtomicU64; 2]>,
    _task: JoinSet<()>,
}

impl Proxy {
    pub fn to(target: SocketAddr) -> Self {
        let address = Port::reserve().address();
        let listener = std::net::TcpListener::bind(address).unwrap();
        listener.set_nonblocking(true).unwrap();
        let listener = TcpListener::from_std(listener).unwrap();
        let (forward, backward) = (watch::Sender::new(Flow::Open), watch::Sender::new(Flow::Open));
        let flows = [forward.subscribe(), backward.subscribe()];
        let passed = Arc::<[AtomicU64; 2]>::default();
        let counts = passed.clone();
        let mut task = JoinSet::new();
        task.spawn(async move {
            let mut connections = JoinSet::new();
            loop {
                if let Ok((client, _)) = listener.accept().await {
                    connections.spawn(relay(client, target, flows.clone(), counts.clone()));
                }
                while connections.try_join_next().is_some() {}
            }
        });
        Self { address, forward, backward, passed, _task: task }
    }

    /// The bytes that have gone to the target, and those that have come from it.
    pub fn passed(&self) -> [u64; 2] {
        self.passed.each_ref().map(|bytes| bytes.load(Relaxed))
    }

    pub fn set(&self, flow: Flow) {
        self.set_forward(flow);
        self.set_backward(flow);
    }

    /// Towards the target.
    pub fn set_forward(&self, flow: Flow) {
        self.forward.send_replace(flow);
    }

    /// From the target.
    pub fn set_backward(&self, flow: Flow) {
        self.backward.send_replace(flow);
    }
}

async fn relay(
    mut client: TcpStream,
    target: SocketAddr,
    [forward, backward]: [watch::Receiver<Flow>; 2],
    passed: Arc<[AtomicU64; 2]>,
) -> io::Result<()> {
    let mut server = TcpStream::connect(target).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((from_client, to_client), (from_server, to_server)) = (client.split(), server.split());
    let cut = async |mut flow: watch::Receiver<Flow>| {
        let _ = flow.wait_for(|&flow| flow == Flow::Cut).await;
    };
    tokio::select! {
        biased;
        () = cut(forward.clone()) => Ok(()),
        () = cut(backward.clone()) => Ok(()),
        ended = pump(from_client, to_server, forward, &passed[0]) => ended,
        ended = pump(from_server, to_client, backward, &passed[1]) => ended,
    }
}

async fn pump(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    mut flow: watch::Receiver<Flow>,
    passed: &AtomicU64,
) -> io::Result<()> {
    let mut buffer = vec![0; 64 << 10];
    loop {
        let read = from.read(&mut buffer).await;
        // The end of the connection is held back like any byte.
        let passing = flow.wait_for(|flow| matches!(flow, Flow::Open | Flow::Slow));
        let slow = *passing.await.map_err(io::Error::other)? == Flow::Slow;
        let read = read?;
        if read == 0 {
            return Ok(());
        }
        if slow {
            tokio::time::sleep(Duration::from_micros(read as u64 / 2)).await;
        }
        to.write_all(&buffer[..read]).await?;
        passed.fetch_add(read as u64, Relaxed);
    }
}
