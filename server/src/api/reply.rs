//! Sending a gRPC answer.

use std::{
    future,
    task::{Poll, ready},
};

use bytes::{BufMut, Bytes};
use h2::{Reason, SendStream, server::SendResponse};
use http::{HeaderMap, HeaderValue, Response, header::CONTENT_TYPE};
use http_body_util::BodyExt;
use hyper::body::Body as _;
use prost::Message;
use tonic::{Status, body::Body};

use super::request::PREFIX_BYTES;

/// What follows the headers.
pub enum Reply {
    /// One [encoded](encode) message, and the status OK.
    Message(Bytes),
    /// Messages and then trailers. If it is empty, the status is among the headers.
    Stream(Body),
}

impl Reply {
    pub fn of(message: &impl Message) -> Self {
        Self::Message(encode(message))
    }
}

/// A message as gRPC frames it.
pub fn encode(message: &impl Message) -> Bytes {
    let length = message.encoded_len();
    if length == 0 {
        return Bytes::from_static(&[0; PREFIX_BYTES]);
    }
    let mut bytes = Vec::with_capacity(PREFIX_BYTES + length);
    bytes.put_u8(0);
    bytes.put_u32(length as u32);
    message.encode(&mut bytes).expect("a Vec grows");
    bytes.into()
}

pub fn response(outcome: Result<Reply, Status>) -> Response<Reply> {
    match outcome {
        Ok(reply) => {
            let mut response = Response::new(reply);
            let grpc = const { HeaderValue::from_static("application/grpc") };
            response.headers_mut().insert(CONTENT_TYPE, grpc);
            response
        }
        Err(status) => status.into_http().map(Reply::Stream),
    }
}

pub fn trailers(outcome: Result<(), Status>) -> HeaderMap {
    let mut trailers = HeaderMap::with_capacity(1);
    match outcome {
        Ok(()) => _ = trailers.insert(Status::GRPC_STATUS, const { HeaderValue::from_static("0") }),
        Err(status) => status.add_header(&mut trailers).expect("our statuses fit headers"),
    }
    trailers
}

/// An error means that the caller has gone.
pub async fn send(mut to: SendResponse<Bytes>, response: Response<Reply>) -> Result<(), h2::Error> {
    let (head, reply) = response.into_parts();
    let ends = matches!(&reply, Reply::Stream(body) if body.is_end_stream());
    let mut stream = to.send_response(Response::from_parts(head, ()), ends)?;
    match reply {
        Reply::Message(message) => {
            stream.send_data(message, false)?;
            stream.send_trailers(trailers(Ok(())))
        }
        Reply::Stream(_) if ends => Ok(()),
        Reply::Stream(body) => Box::pin(pipe(body, stream)).await,
    }
}

/// Takes no more from `body` than the caller reads.
async fn pipe(mut body: Body, mut stream: SendStream<Bytes>) -> Result<(), h2::Error> {
    loop {
        let frame = tokio::select! {
            biased;
            reset = future::poll_fn(|context| stream.poll_reset(context)) => {
                return Err(reset?.into());
            }
            frame = body.frame() => frame,
        };
        let Some(frame) = frame else { return stream.send_data(Bytes::new(), true) };
        match frame.map(|frame| frame.into_data()) {
            Ok(Ok(data)) => {
                has_window(&mut stream).await?;
                stream.send_data(data, false)?;
            }
            Ok(Err(end)) => return stream.send_trailers(end.into_trailers().unwrap_or_default()),
            Err(status) => return stream.send_trailers(trailers(Err(status))),
        }
    }
}

async fn has_window(stream: &mut SendStream<Bytes>) -> Result<(), h2::Error> {
    stream.reserve_capacity(1);
    future::poll_fn(|context| {
        while stream.capacity() == 0 {
            ready!(stream.poll_capacity(context)).ok_or(Reason::CANCEL)??;
        }
        Poll::Ready(Ok(()))
    })
    .await
}
