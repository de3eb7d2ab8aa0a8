//! Unary gRPC calls over one connection.

use std::{cell::RefCell, future::poll_fn, rc::Rc};

use anyhow::Context;
use bytes::{Buf, Bytes};
use h2::{RecvStream, client::SendRequest};
use http::{
    HeaderMap, HeaderName, HeaderValue, Method, Uri,
    header::{CONTENT_TYPE, TE},
    uri::PathAndQuery,
};
use tokio::{sync::Mutex, time::timeout};
use tonic::Status;

use super::{BenchArgs, dial::Dialer, system::Request};
use crate::api::PREFIX_BYTES;

const ANSWER_BYTES_MAX: usize = 16 << 20;
const GRPC_STATUS: HeaderName = HeaderName::from_static("grpc-status");

/// An endpoint's connection, which is made again after it breaks.
pub struct Link {
    dialer: Dialer,
    sender: RefCell<SendRequest<Bytes>>,
    dialing: Mutex<()>,
}

/// Connects to every endpoint. A run that began without one would measure something else.
pub async fn connect(args: &BenchArgs) -> anyhow::Result<Rc<[Link]>> {
    let mut links = Vec::new();
    for dialer in Dialer::all(args)? {
        let dialed = timeout(args.timeout, dialer.dial()).await.context("timed out").flatten();
        let sender = dialed.with_context(|| format!("cannot connect to {}", dialer.address()))?;
        links.push(Link { dialer, sender: sender.into(), dialing: Mutex::new(()) });
    }
    Ok(links.into())
}

impl Link {
    pub fn address(&self) -> &str {
        self.dialer.address()
    }

    /// Gives the answer's message.
    pub async fn call(&self, request: Request) -> Result<Bytes, Status> {
        let mut sender = self.sender().await?;
        let (response, mut stream) =
            sender.send_request(self.head(request.path), false).map_err(broken)?;
        stream.send_data(request.body, true).map_err(broken)?;
        let (head, mut stream) = response.await.map_err(broken)?.into_parts();
        let mut body = collect(&mut stream).await?;
        // An error may come with no body, and then has its status in the head.
        check(&stream.trailers().await.map_err(broken)?.unwrap_or(head.headers))?;
        match body.first_chunk::<PREFIX_BYTES>() {
            Some([0, length @ ..])
                if u32::from_be_bytes(*length) as usize == body.len() - PREFIX_BYTES =>
            {
                body.advance(PREFIX_BYTES);
                Ok(body)
            }
            _ => Err(Status::unimplemented("the answer is not one gRPC message")),
        }
    }

    async fn sender(&self) -> Result<SendRequest<Bytes>, Status> {
        if let Some(sender) = self.working_sender().await {
            return Ok(sender);
        }
        // One client dials for all.
        let _turn = self.dialing.lock().await;
        if let Some(sender) = self.working_sender().await {
            return Ok(sender);
        }
        // Boxed, or every call would carry room for a TLS handshake.
        let dialed = Box::pin(self.dialer.dial()).await;
        let sender = dialed.map_err(|error| Status::unavailable(format!("{error:#}")))?;
        self.sender.replace(sender.clone());
        Ok(sender)
    }

    async fn working_sender(&self) -> Option<SendRequest<Bytes>> {
        let mut sender = self.sender.borrow().clone();
        poll_fn(|cx| sender.poll_ready(cx)).await.ok().map(|()| sender)
    }

    fn head(&self, path: &'static str) -> http::Request<()> {
        let mut uri = self.dialer.origin.clone().into_parts();
        uri.path_and_query = Some(PathAndQuery::from_static(path));
        let mut head = http::Request::new(());
        *head.method_mut() = Method::POST;
        *head.uri_mut() = Uri::from_parts(uri).expect("an origin and a path");
        let headers = head.headers_mut();
        headers.insert(CONTENT_TYPE, const { HeaderValue::from_static("application/grpc") });
        headers.insert(TE, const { HeaderValue::from_static("trailers") });
        headers.extend(self.dialer.token.clone());
        head
    }
}

/// The whole body, with no copy if it came in one piece.
async fn collect(stream: &mut RecvStream) -> Result<Bytes, Status> {
    let (mut first, mut joined) = (Bytes::new(), Vec::new());
    while let Some(piece) = stream.data().await {
        let piece = piece.map_err(broken)?;
        stream.flow_control().release_capacity(piece.len()).map_err(broken)?;
        if first.is_empty() {
            first = piece;
            continue;
        }
        if joined.is_empty() {
            joined.extend_from_slice(&first);
        }
        joined.extend_from_slice(&piece);
        if joined.len() > ANSWER_BYTES_MAX {
            return Err(Status::invalid_argument("an answer is over 16 MiB; lower --page-size"));
        }
    }
    Ok(if joined.is_empty() { first } else { joined.into() })
}

fn check(trailers: &HeaderMap) -> Result<(), Status> {
    let Some(code) = trailers.get(GRPC_STATUS) else {
        return Err(Status::unimplemented("the answer has no gRPC status"));
    };
    if code == "0" {
        return Ok(());
    }
    // Only the code and the message are needed, and tonic may panic on malformed details.
    let mut trailers = trailers.clone();
    trailers.remove("grpc-status-details-bin");
    Err(Status::from_header_map(&trailers).expect("a status is there"))
}

fn broken(error: h2::Error) -> Status {
    Status::unavailable(error.to_string())
}
