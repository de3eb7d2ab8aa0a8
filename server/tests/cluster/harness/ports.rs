//! Loopback ports that stay a test's own while its processes restart.

use std::{
    net::{Ipv4Addr, SocketAddr, TcpListener},
    ops::Range,
    sync::Mutex,
};

/// Below the ports that the kernel gives to outgoing connections and to binds of port 0.
const PORTS: Range<u16> = 12_000..32_000;
const BLOCK: u16 = 100;

/// Listening on a block's first port keeps every other test process out of that block.
struct Claims {
    guards: Vec<TcpListener>,
    free: Range<u16>,
}

static CLAIMS: Mutex<Claims> = Mutex::new(Claims { guards: Vec::new(), free: 0..0 });

/// A port on 127.0.0.1 that no other test is given, in this process or another.
#[derive(Clone, Copy, Debug)]
pub struct Port(pub u16);

impl Port {
    pub fn reserve() -> Self {
        let mut claims = CLAIMS.lock().unwrap();
        if claims.free.is_empty() {
            let (first, guard) = PORTS
                .step_by(BLOCK.into())
                .find_map(|first| Some((first, TcpListener::bind(Self(first).address()).ok()?)))
                .expect("a free block of ports");
            claims.guards.push(guard);
            claims.free = first + 1..first + BLOCK;
        }
        Self(claims.free.next().unwrap())
    }

    pub fn address(self) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self.0).into()
    }
}
