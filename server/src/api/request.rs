//! Reading a gRPC request, which for every method of ours is one message.

use std::{
    mem,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use h2::RecvStream;
use http::{HeaderMap, HeaderName};
use http_body_util::BodyExt;
use hyper::body::{Body, Frame};
use outis_rounds::VALUE_BYTES_MAX;
use prost::Message;
use tonic::{Status, metadata::MetadataValue};

use super::{
    errors::{invalid, refused},
    room::RequestRoom,
};

/// A flag for compression, and the message's length.
pub const PREFIX_BYTES: usize = 5;
/// gRPC's usual limit. A Restore's batch needs more than one value's worth.
const MESSAGE_BYTES_MAX: usize = 4 << 20;
const ENCODING: HeaderName = HeaderName::from_static("grpc-encoding");

/// A request's body.
pub struct Incoming(pub RecvStream);

impl Body for Incoming {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let Some(piece) = ready!(self.0.poll_data(context)) else { return Poll::Ready(None) };
        let piece = piece.and_then(|piece| {
            self.0.flow_control().release_capacity(piece.len())?;
            Ok(Frame::data(piece))
        });
        Poll::Ready(Some(piece.map_err(|_| Status::aborted("the request broke off"))))
    }
}

pub fn check_encoding(headers: &HeaderMap) -> Result<(), Status> {
    if headers.get(ENCODING).is_none_or(|encoding| encoding == "identity") {
        return Ok(());
    }
    let mut status = Status::unimplemented("requests must not be compressed");
    status.metadata_mut().insert("grpc-accept-encoding", MetadataValue::from_static("identity"));
    Err(refused(status))
}

/// Reads the body to its end, with no copy if it comes in one piece.
pub async fn read<T: Message + Default>(
    mut body: impl Body<Data = Bytes, Error = Status> + Unpin,
    room: &RequestRoom,
) -> Result<T, Status> {
    let (mut first, mut joined, mut charge) = (Bytes::new(), Vec::new(), room.charge());
    while let Some(frame) = body.frame().await {
        let Ok(piece) = frame?.into_data() else { continue };
        charge.add(piece.len())?;
        if first.is_empty() && joined.is_empty() {
            first = piece;
        } else if !piece.is_empty() {
            joined.extend_from_slice(&mem::take(&mut first));
            joined.extend_from_slice(&piece);
        }
        is_whole(if joined.is_empty() { &first } else { &joined })?;
    }
    let mut bytes = if joined.is_empty() { first } else { joined.into() };
    if !is_whole(&bytes)? {
        return Err(invalid("request", "ends before its message does"));
    }
    bytes.advance(PREFIX_BYTES);
    T::decode(bytes).map_err(|error| invalid("request", error))
}

/// Judges as much of a body as has come.
fn is_whole(bytes: &[u8]) -> Result<bool, Status> {
    let Some((&[compressed, length @ ..], message)) = bytes.split_first_chunk::<PREFIX_BYTES>()
    else {
        return Ok(false);
    };
    match u32::from_be_bytes(length) as usize {
        _ if compressed != 0 => Err(invalid("request", "must not be compressed")),
        length if length > MESSAGE_BYTES_MAX => Err(invalid(
            "request",
            format_args!(
                "is over the limit of {MESSAGE_BYTES_MAX} bytes; \
                 a value is at most {VALUE_BYTES_MAX} bytes"
            ),
        )),
        length if length < message.len() => Err(invalid("request", "must be one message")),
        length => Ok(length == message.len()),
    }
}

#[cfg(test)]
mod tests {
    use http_body_util::StreamBody;
    use outis_proto::v1::ReadRequest;
    use tonic::Code;

    use super::*;
    use crate::api::reply::encode;

    async fn read_in(bytes: &[u8], piece_bytes: usize) -> Result<ReadRequest, Status> {
        let pieces = bytes.chunks(piece_bytes).flat_map(|piece| [piece, &[]]);
        let frames = pieces.map(|piece| Ok(Frame::data(Bytes::copy_from_slice(piece))));
        read(StreamBody::new(tokio_stream::iter(frames)), &RequestRoom::default()).await
    }

    #[tokio::test]
    async fn a_message_is_read_however_it_is_cut_and_nothing_else_is() {
        let request = ReadRequest { name: "a name".into(), consistency: 2 };
        let whole = encode(&request);
        for piece_bytes in 1..=whole.len() {
            assert_eq!(read_in(&whole, piece_bytes).await.unwrap(), request);
            let short = (0..whole.len()).map(|end| (whole[..end].to_vec(), "ends before"));
            for (bytes, fault) in short.chain([
                ([&whole[..], &whole].concat(), "one message"),
                ([&[1], &whole[1..]].concat(), "compressed"),
                (vec![0, 0, 0x40, 0, 1], "4194304"),
                (vec![0, 0, 0, 0, 1, 0xff], "decode"),
            ]) {
                let status = read_in(&bytes, piece_bytes).await.unwrap_err();
                assert_eq!(status.code(), Code::InvalidArgument);
                assert!(status.message().contains(fault), "{status:?}");
            }
        }
        assert_eq!(read_in(&[0; PREFIX_BYTES], 9).await.unwrap(), ReadRequest::default());
    }

    #[test]
    fn a_compressing_client_is_told_what_is_accepted() {
        let headers =
            |encoding: &str| HeaderMap::from_iter([(ENCODING, encoding.parse().unwrap())]);
        assert!(check_encoding(&headers("identity")).is_ok());
        let status = check_encoding(&headers("gzip")).unwrap_err();
        assert_eq!(status.code(), Code::Unimplemented);
        let response = status.into_http::<()>();
        assert_eq!(response.headers()["grpc-accept-encoding"], "identity");
    }
}
