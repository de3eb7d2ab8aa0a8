//! From the connection flags to HTTP/2 connections.

use std::{
    env, fs, io,
    path::{Path, PathBuf},
    pin::Pin,
    sync::Arc,
    task::{self, Poll},
};

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use h2::{Ping, client::SendRequest};
use http::{HeaderName, HeaderValue, Uri, uri::Scheme};
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, pem::PemObject},
};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
};
use tokio_rustls::TlsConnector;

use super::{BenchArgs, system::System};

/// Large enough that the windows never hold back either system.
const STREAM_WINDOW_BYTES: u32 = 4 << 20;
const CONNECTION_WINDOW_BYTES: u32 = 64 << 20;
const FRAME_BYTES_MAX: u32 = 1 << 20;

/// One endpoint, and what it takes to get in.
pub struct Dialer {
    /// A scheme, a host and a port.
    pub origin: Uri,
    pub token: Option<(HeaderName, HeaderValue)>,
    tls: Option<(TlsConnector, ServerName<'static>)>,
}

impl Dialer {
    pub fn all(args: &BenchArgs) -> Result<Vec<Self>> {
        let token = token(args)?;
        let tls = args.ca_file.as_deref().map(|ca_file| tls(ca_file, args)).transpose()?;
        let dialer = |endpoint: &str| {
            let origin = origin(endpoint.trim(), tls.is_some(), args.system.default_port())?;
            let host = origin.host().unwrap_or_default().trim_matches(['[', ']']);
            let name = args.server_name.as_deref().unwrap_or(host).to_owned();
            let tls = match tls.clone() {
                Some(tls) => Some((tls, name.try_into().context("bad --server-name or host")?)),
                None => None,
            };
            Ok(Self { origin, token: token.clone(), tls })
        };
        args.endpoint.split(',').map(dialer).collect()
    }

    pub fn address(&self) -> &str {
        self.origin.authority().map_or("", |authority| authority.as_str())
    }

    /// The connection's task ends when it breaks or the last sender is dropped.
    pub async fn dial(&self) -> Result<SendRequest<Bytes>> {
        let stream = TcpStream::connect(self.address()).await?;
        stream.set_nodelay(true)?;
        match &self.tls {
            Some((tls, name)) => handshake(tls.connect(name.clone(), stream).await?).await,
            None => handshake(stream).await,
        }
    }
}

async fn handshake(
    stream: impl AsyncRead + AsyncWrite + Unpin + 'static,
) -> Result<SendRequest<Bytes>> {
    let (sender, mut connection) = h2::client::Builder::new()
        .initial_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES_MAX)
        // Late answers to calls that timed out are no reason to close the connection.
        .max_local_error_reset_streams(None)
        .handshake(Unvectored(stream))
        .await?;
    let mut pings = connection.ping_pong().expect("taken only here");
    tokio::task::spawn_local(connection);
    // Nothing so far has waited for the other side to say a word.
    let pong = pings.ping(Ping::opaque()).await;
    pong.context("no gRPC answer; check the port, --ca-file and --cert-file")?;
    Ok(sender)
}

/// Errors do not quote the endpoint, since a URL may hold a password.
fn origin(endpoint: &str, tls: bool, default_port: u16) -> Result<Uri> {
    let bad = || anyhow!("--endpoint takes host, host:port, [::1]:port or a URL with no path");
    let uri: Uri = endpoint.parse().map_err(|_| bad())?;
    let (Some(authority), "" | "/") = (uri.authority(), uri.path()) else { return Err(bad()) };
    let host = authority.host();
    let port = match authority.as_str().strip_prefix(host).filter(|_| !host.is_empty()) {
        Some("") => default_port,
        Some(port) => port.strip_prefix(':').and_then(|port| port.parse().ok()).ok_or_else(bad)?,
        None => return Err(bad()),
    };
    let scheme = if tls { Scheme::HTTPS } else { Scheme::HTTP };
    ensure!(
        uri.scheme().is_none_or(|given| *given == scheme),
        "--endpoint: write https:// with --ca-file, and http:// without it"
    );
    Ok(format!("{scheme}://{host}:{port}").parse()?)
}

fn token(args: &BenchArgs) -> Result<Option<(HeaderName, HeaderValue)>> {
    // A token that the environment holds for Outis must not be shown to etcd.
    let variable = |name| {
        env::var(name).ok().filter(|value| !value.is_empty() && args.system == System::Outis)
    };
    let file = args.token_file.clone().or_else(|| variable("OUTIS_TOKEN_FILE").map(PathBuf::from));
    let text = match (file, variable("OUTIS_TOKEN")) {
        (Some(path), _) => String::from_utf8_lossy(&read(&path)?).into_owned(),
        (None, Some(token)) => token,
        (None, None) => return Ok(None),
    };
    let mut lines = text.trim_start_matches('\u{feff}').lines().map(str::trim);
    let token = lines.find(|line| !line.is_empty() && !line.starts_with('#'));
    let token = token.filter(|token| token.bytes().all(|byte| byte.is_ascii_graphic()));
    let token = token.context("a token is one word of printable ASCII")?;
    let (name, scheme) = args.system.token_header();
    Ok(Some((HeaderName::from_static(name), format!("{scheme}{token}").try_into()?)))
}

// The PEM parser's errors can quote the file, which may hold a key, so they are not passed on.
fn tls(ca_file: &Path, args: &BenchArgs) -> Result<TlsConnector> {
    let certificates = |path: &Path| {
        let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(path)?).collect();
        let all = all.ok().filter(|all| !all.is_empty());
        all.with_context(|| format!("{path:?} holds no well-formed PEM certificate"))
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates(ca_file)?);
    let builder = ClientConfig::builder_with_provider(crate::security::provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots);
    let mut config = match args.cert_file.as_ref().zip(args.key_file.as_ref()) {
        Some((cert, key)) => {
            let private = PrivateKeyDer::from_pem_slice(&read(key)?)
                .map_err(|_| anyhow!("{key:?} holds no unencrypted PEM private key"))?;
            builder.with_client_auth_cert(certificates(cert)?, private)?
        }
        None => builder.with_no_client_auth(),
    };
    config.alpn_protocols = vec![b"h2".to_vec()];
    Ok(Arc::new(config).into())
}

fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).with_context(|| format!("cannot read {path:?}"))
}

/// Hides vectored writes. Given them, h2 spends a system call on each message of 256 bytes or
/// more; without, it gathers those under 1 KiB.
struct Unvectored<S>(S);

impl<S: AsyncRead + Unpin> AsyncRead for Unvectored<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut task::Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Unvectored<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut task::Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn endpoints_get_a_scheme_and_a_port() {
        for (endpoint, tls, expected) in [
            ("outis", false, "http://outis:7400/"),
            ("[::1]:9", true, "https://[::1]:9/"),
            ("http://127.0.0.1:1/", false, "http://127.0.0.1:1/"),
        ] {
            assert_eq!(origin(endpoint, tls, 7400).unwrap().to_string(), expected);
        }
    }

    #[test]
    fn bad_endpoints_are_refused_and_not_quoted() {
        for endpoint in ["", ":1", "a:65536", "a:", "https://a", "http://a/b", "http://a:hunter2@a"]
        {
            let error = origin(endpoint, false, 7400).expect_err(endpoint).to_string();
            assert!(!error.contains("hunter2"));
        }
    }
}
