//! The mesh port: garbage on it, and how replicas find it.

use outis_proto::mesh::{
    Frame, Hello, LinkRequest, Piece, frame::Body, mesh_service_client::MeshServiceClient,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};
use tokio_stream::StreamExt;

use crate::harness::{Calls, Cluster, PATIENCE, Replica};

/// So long that only a refusal, and not silence, can close a link in time.
const PEER_TIMEOUT: &str = "--peer-timeout=10m";

fn hello(protocol: u32) -> Body {
    let (protocol_min, protocol_max) = (protocol, protocol);
    let (ticket, incarnation) = (fastrand::u64(1..), fastrand::u64(1..));
    Body::Hello(Hello {
        protocol_min,
        protocol_max,
        ticket,
        incarnation,
        dial: 1,
        ..Hello::default()
    })
}

fn piece(data: Vec<u8>, last: bool) -> Body {
    Body::Piece(Piece { data: data.into(), last })
}

/// Sends the frames, keeps its own side open, and waits for the replica to close the link.
async fn is_closed_after(replica: &Replica, bodies: Vec<Body>) -> bool {
    let frames =
        bodies.into_iter().map(|body| LinkRequest { frame: Some(Frame { body: Some(body) }) });
    let frames = tokio_stream::iter(frames).chain(tokio_stream::pending());
    let link = async {
        if let Ok(response) = MeshServiceClient::new(Calls::new(replica.mesh).0).link(frames).await
        {
            let mut incoming = response.into_inner();
            while let Ok(Some(_)) = incoming.message().await {}
        }
    };
    timeout(PATIENCE, link).await.is_ok()
}

#[tokio::test]
async fn garbage_closes_its_own_link_and_no_other() {
    let cluster = Cluster::of(3).args(&[PEER_TIMEOUT]).start().await;
    let replica = &cluster[0];
    replica.add("set", "before").await.unwrap();
    let voters = replica.status().await.unwrap().voters;

    let mut random = fastrand::Rng::with_seed(1);
    let noise: Vec<_> = (0..4096).map(|_| random.u8(..)).collect();
    let after_preface = [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", &noise[..]].concat();
    for bytes in [&noise[..], b"GET /metrics HTTP/1.1\r\nHost: outis\r\n\r\n", &after_preface] {
        let mut stream = TcpStream::connect(replica.mesh).await.unwrap();
        stream.write_all(bytes).await.unwrap();
        let closed = timeout(PATIENCE, stream.read_to_end(&mut Vec::new())).await;
        assert!(closed.is_ok(), "the connection stays open");
    }
    for (what, frames) in [
        ("no hello", vec![piece(noise.clone(), true)]),
        ("a newer protocol", vec![hello(99)]),
        ("a second hello", vec![hello(1), hello(1)]),
        ("a malformed packet", vec![hello(1), piece(vec![0xff; 100], true)]),
        ("an empty packet", vec![hello(1), piece(Vec::new(), true)]),
        ("an empty piece", vec![hello(1), piece(Vec::new(), false)]),
        ("an oversized frame", vec![hello(1), piece(vec![0; 1 << 20], false)]),
    ] {
        assert!(is_closed_after(replica, frames).await, "{what} leaves the link open");
    }

    replica.add("set", "after").await.unwrap();
    assert_eq!(cluster[1].get("set").await.unwrap(), ["after", "before"]);
    assert_eq!(replica.status().await.unwrap().voters, voters);
    assert_eq!(replica.metric("outis_live_peers").await, 2.0);
}

#[tokio::test]
async fn a_client_port_given_as_a_peer_is_named_in_the_status() {
    let mut cluster = Cluster::of(2).prepare().await;
    cluster[0].peers = Some(vec![cluster[1].listen.to_string()]);
    cluster[1].peers = Some(vec![cluster[0].admin.to_string()]);
    (0..2).for_each(|index| cluster.spawn(index));
    for (index, words) in [(0, "is it the client port?"), (1, "is it a mesh port")] {
        let says = |reasons: &[String]| reasons.iter().any(|reason| reason.contains(words));
        cluster[index].until(words, |status| says(&status.unreachable)).await;
    }
}

#[tokio::test]
async fn newcomers_whose_name_gives_only_an_old_replica_still_link_to_each_other() {
    let mut cluster = Cluster::start(1).await;
    let port = cluster[0].mesh.port();
    for (index, host) in cluster.prepare(2).zip([2, 3]) {
        cluster[index].mesh = ([127, 0, 0, host], port).into();
        cluster[index].peers = Some(vec![format!("localhost:{port}")]);
        cluster[index].args.push("--no-form".into());
        cluster.spawn(index);
    }
    cluster.voters(3).await;
    cluster[0].kill();
    cluster[1].write("register", "v").await.unwrap();
    assert_eq!(cluster[2].read("register").await.unwrap().unwrap(), "v");
}
