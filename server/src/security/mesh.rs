//! How two replicas prove to each other that they belong together.
//!
//! A replica may hold several proofs: each mesh secret, and a certificate. The dialer tries them
//! in turn, naming each as its TLS server name, so two replicas link if they share any one. That
//! is what lets a cluster change its secret, or move to certificates, while it runs.

use std::{io, net::SocketAddr, sync::Arc};

use anyhow::{Context, Result};
use rustls::{
    ClientConfig, ServerConfig,
    client::Resumption,
    pki_types::{DnsName, ServerName},
    server::Acceptor,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};
use tokio_rustls::{LazyConfigAcceptor, TlsConnector};

use super::{
    Connection,
    accept::HANDSHAKE_TIMEOUT,
    certificates, mesh_secret,
    refusal::{self, NO_COMMON_CREDENTIAL, Refusal},
    reload::Reloading,
};
use crate::settings::Credentials;

/// In TLS 1.3 the dialer finishes before it has been judged. This byte tells it that it passed.
const WELCOME: u8 = 1;
/// A TLS record that holds the fatal alert `access_denied`.
const ACCESS_DENIED: [u8; 7] = [21, 3, 3, 0, 2, 2, 49];

#[derive(Clone)]
pub struct Proofs(pub(super) Vec<Reloading<Vec<Proof>>>);

/// One credential, set up for both ends of mutual TLS.
#[derive(Clone)]
pub struct Proof {
    pub(super) name: DnsName<'static>,
    dial: Arc<ClientConfig>,
    accept: Arc<ServerConfig>,
}

impl Proof {
    pub fn new(name: &str, mut dial: ClientConfig, accept: ServerConfig) -> Result<Self> {
        dial.resumption = Resumption::disabled();
        Ok(Self {
            name: DnsName::try_from(name.trim_end_matches('.'))?.to_owned(),
            dial: Arc::new(dial),
            accept: Arc::new(certificates::without_resumption(accept)),
        })
    }

    pub(super) async fn offer(self, tcp: TcpStream) -> io::Result<Connection> {
        let name = ServerName::DnsName(self.name);
        let mut tls = TlsConnector::from(self.dial).connect(name, tcp).await?;
        match tls.read_u8().await? {
            WELCOME => Ok(Connection::tls(tls)),
            _ => Err(io::Error::other("it is not the mesh port of a replica")),
        }
    }
}

impl Proofs {
    pub fn load(files: &Credentials) -> Result<Self> {
        let tls = files.mesh_tls.as_ref().map(certificates::for_mesh);
        let secrets = files.mesh_secrets.as_deref().map(mesh_secret::load);
        let tls = tls.transpose().context("mesh certificate")?;
        let secrets = secrets.transpose().context("mesh secret")?;
        Ok(Self(tls.into_iter().chain(secrets).collect()))
    }

    pub(super) fn proofs(&self) -> Vec<Proof> {
        self.0.iter().flat_map(|source| source.current().to_vec()).collect()
    }

    pub async fn connect(&self, address: SocketAddr) -> io::Result<Connection> {
        timeout(HANDSHAKE_TIMEOUT, self.offer_each(address)).await.unwrap_or_else(|_| {
            Err(io::Error::new(io::ErrorKind::TimedOut, "it did not answer in time"))
        })
    }

    async fn offer_each(&self, address: SocketAddr) -> io::Result<Connection> {
        if self.0.is_empty() {
            return Ok(Connection::plain(dial(address).await?));
        }
        let mut cause = NO_COMMON_CREDENTIAL.to_owned();
        for proof in self.proofs() {
            match proof.offer(dial(address).await?).await {
                Ok(connection) => return Ok(connection),
                // An expired certificate says more than the secret that was tried after it.
                Err(error) if cause == NO_COMMON_CREDENTIAL => cause = refusal::explain(&error),
                Err(_) => {}
            }
        }
        Err(io::Error::new(io::ErrorKind::PermissionDenied, cause))
    }

    pub async fn accept(self, tcp: TcpStream) -> Result<Connection, Refusal> {
        if self.0.is_empty() {
            return Ok(Connection::plain(tcp));
        }
        let mut start = LazyConfigAcceptor::new(Acceptor::default(), tcp).await?;
        let asked = start.client_hello().server_name().unwrap_or_default().to_owned();
        let Some(proof) = self.proofs().into_iter().find(|proof| proof.name.as_ref() == asked)
        else {
            start.io.write_all(&ACCESS_DENIED).await?;
            return Err((io::Error::other(NO_COMMON_CREDENTIAL), start.io).into());
        };
        let mut tls = start.into_stream(proof.accept).into_fallible().await?;
        tls.write_u8(WELCOME).await?;
        tls.flush().await?;
        Ok(Connection::tls(tls))
    }
}

async fn dial(address: SocketAddr) -> io::Result<TcpStream> {
    let tcp = TcpStream::connect(address).await?;
    tcp.set_nodelay(true)?;
    Ok(tcp)
}
