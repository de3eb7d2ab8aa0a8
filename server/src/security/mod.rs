//! Who may connect, and what they may call.
//!
//! Peers are judged once, when they connect, by mutual TLS. Clients are judged at each call, by
//! their token, and at the connection too if they must show a certificate. Every credential is a
//! file that is read again while the replica runs.

mod accept;
mod certificates;
mod connection;
mod mesh;
mod mesh_secret;
mod refusal;
mod reload;
mod secrets;
#[cfg(test)]
mod tests;
mod tokens;

use std::{io, net::SocketAddr, sync::Arc};

use anyhow::{Context, Result};
use rustls::ServerConfig;
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_stream::Stream;
use tonic::{Status, metadata::MetadataMap};

use crate::settings::Settings;
use accept::Port;
pub use certificates::for_dialing;
pub use connection::Connection;
use mesh::Proofs;
pub use refusal::RefusalLog;
use reload::Reloading;
pub use tokens::Access;
use tokens::Tokens;

/// A replica's credentials. They stop reloading when the last clone is dropped.
#[derive(Clone)]
pub struct Security {
    tokens: Arc<Tokens>,
    tls: Option<Reloading<ServerConfig>>,
    mesh: Proofs,
}

impl Security {
    /// Reads every credential file. Call it inside the runtime.
    pub fn load(settings: &Settings) -> Result<Self> {
        let files = &settings.credentials;
        Ok(Self {
            tokens: Arc::new(Tokens::load(files)?),
            tls: files.tls.as_ref().map(certificates::for_clients).transpose().context("TLS")?,
            mesh: Proofs::load(files)?,
        })
    }

    /// The clients that have passed the TLS handshake, if there is one.
    pub fn accept_clients(
        &self,
        listener: TcpListener,
    ) -> impl Stream<Item = Connection> + Send + Unpin + use<> {
        let tls = self.tls.clone();
        accept::connections(listener, Port::CLIENTS, move |tcp| {
            let config = tls.as_ref().map(Reloading::current);
            async move {
                let Some(config) = config else { return Ok(Connection::plain(tcp)) };
                let handshake = TlsAcceptor::from(config).accept(tcp).into_fallible();
                handshake.await.map(Connection::tls).map_err(refusal::Refusal::from)
            }
        })
    }

    /// The peers that have proved a mesh credential, if this replica has any.
    pub fn accept_peers(
        &self,
        listener: TcpListener,
    ) -> impl Stream<Item = Connection> + Send + Unpin + use<> {
        let mesh = self.mesh.clone();
        accept::connections(listener, Port::PEERS, move |tcp: TcpStream| mesh.clone().accept(tcp))
    }

    /// Dials a peer. On `Ok`, each side has accepted the other's proof.
    pub async fn connect_peer(&self, address: SocketAddr) -> io::Result<Connection> {
        self.mesh.connect(address).await
    }

    /// Checks that a call's token grants `needed`. With no token files, every call passes.
    pub fn authorize(&self, metadata: &MetadataMap, needed: Access) -> Result<(), Status> {
        self.tokens.authorize(metadata, needed)
    }
}
