//! A socket, with or without TLS.

use std::{
    io::{self, IoSlice},
    net::SocketAddr,
    pin::Pin,
    task::{Context, Poll},
};

use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    sync::OwnedSemaphorePermit,
};
use tokio_rustls::TlsStream;
use tokio_util::either::Either;

#[derive(Debug)]
pub struct Connection {
    stream: Either<TcpStream, Box<TlsStream<TcpStream>>>,
    vectored: bool,
    /// Counts against its port's bound until it is dropped.
    _place: Option<OwnedSemaphorePermit>,
}

impl Connection {
    pub fn plain(tcp: TcpStream) -> Self {
        Self { stream: Either::Left(tcp), vectored: true, _place: None }
    }

    pub fn tls(tls: impl Into<TlsStream<TcpStream>>) -> Self {
        Self { stream: Either::Right(Box::new(tls.into())), vectored: true, _place: None }
    }

    /// For many small frames. HTTP/2 then copies those under 1 KiB into one write, where it would
    /// give each of 256 bytes or more a vectored write of its own.
    pub fn without_vectored_writes(self) -> Self {
        Self { vectored: false, ..self }
    }

    pub(super) fn holding(self, place: OwnedSemaphorePermit) -> Self {
        Self { _place: Some(place), ..self }
    }

    pub fn peer_address(&self) -> io::Result<SocketAddr> {
        match &self.stream {
            Either::Left(tcp) => tcp.peer_addr(),
            Either::Right(tls) => tls.get_ref().0.peer_addr(),
        }
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buf)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, buf)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, bufs)
    }

    fn is_write_vectored(&self) -> bool {
        self.vectored && self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
