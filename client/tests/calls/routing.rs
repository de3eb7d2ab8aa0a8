//! Which replica gets a call.

use std::{
    io,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use outis_client::{Builder, Client, ErrorKind};
use tonic::Code;

use crate::fake::{Fake, Reply, refused};

type Zone = Arc<Mutex<Vec<SocketAddr>>>;

/// An empty zone fails the lookup.
fn by_name(addresses: &[SocketAddr]) -> (Builder, Zone) {
    let zone = Arc::new(Mutex::new(addresses.to_vec()));
    let shared = zone.clone();
    let builder = Client::builder("outis.test").resolver(move |_, _| {
        let addresses = shared.lock().unwrap().clone();
        async {
            if addresses.is_empty() { Err(io::Error::other("SERVFAIL")) } else { Ok(addresses) }
        }
    });
    (builder, zone)
}

#[tokio::test]
async fn calls_spread_over_every_address_of_a_name() {
    let fakes = [Fake::start([]).await, Fake::start([]).await, Fake::start([]).await];
    let client = by_name(&fakes.each_ref().map(|fake| fake.address)).0.build().unwrap();
    for _ in 0..30 {
        client.register("r").read().await.unwrap();
    }
    assert!(fakes.iter().all(|fake| !fake.requests().is_empty()));
}

#[tokio::test]
async fn a_name_is_resolved_again_when_its_replicas_fail() {
    let old = Fake::start([Reply::Empty, Reply::Never]).await;
    let new = Fake::start([]).await;
    let (builder, zone) = by_name(&[old.address]);
    let set = builder.build().unwrap().set("s");
    set.add("a").await.unwrap();
    *zone.lock().unwrap() = vec![new.address];
    set.add("b").await.unwrap();
    assert_eq!(new.requests().len(), 1);
}

#[tokio::test]
async fn known_replicas_outlive_an_outage_of_dns() {
    // Enough refusals for the client to look the name up again meanwhile.
    let refusals = (0..7).map(|_| refused(Code::Unavailable));
    let fake = Fake::start([Reply::Empty].into_iter().chain(refusals)).await;
    let (builder, zone) = by_name(&[fake.address]);
    let set = builder.build().unwrap().set("s");
    set.add("a").await.unwrap();
    zone.lock().unwrap().clear();
    set.add("b").await.unwrap();
    assert_eq!(fake.requests().len(), 9);
}

#[tokio::test]
async fn a_name_that_never_resolves_is_named_in_the_error() {
    let client = by_name(&[]).0.timeout(Duration::from_millis(300)).build().unwrap();
    let error = client.register("r").write("a").await.unwrap_err();
    assert_eq!((error.kind(), error.outcome_unknown()), (ErrorKind::Unavailable, false));
    assert!(error.to_string().contains("cannot resolve outis.test"), "{error}");
}

#[tokio::test]
async fn a_silent_replica_is_overtaken() {
    let silent = Fake::start((0..100).map(|_| Reply::Never)).await;
    let sound = Fake::start([]).await;
    let client = Client::new(&format!("{},{}", silent.address, sound.address)).unwrap();
    for _ in 0..4 {
        client.set("s").add("a").await.unwrap();
    }
    assert!(!silent.requests().is_empty());
    assert_eq!(sound.requests().len(), 4);
}

#[tokio::test]
async fn a_replica_of_another_cluster_is_passed_over() {
    let (ours, foreign) = (Fake::start([]).await, Fake::of_cluster("c2", []).await);
    let both = format!("{},{}", ours.address, foreign.address);
    let client = Client::builder(&both).cluster_id("c1").build().unwrap();
    for _ in 0..4 {
        client.set("s").get().await.unwrap();
    }
    assert_eq!(ours.requests().len(), 4);
    assert_eq!(foreign.requests()[0].get(outis_proto::CLUSTER_ID_KEY).unwrap(), "c1");

    let client = Client::builder(&foreign.endpoint()).cluster_id("c1").build().unwrap();
    assert_eq!(client.set("s").get().await.unwrap_err().kind(), ErrorKind::ClusterChanged);
}

#[tokio::test]
async fn a_new_client_reports_a_replicas_cause_and_not_a_dead_address() {
    let fake = Fake::start((0..1000).map(|_| refused(Code::Unavailable))).await;
    // Bound and not listening, so it refuses connections and nobody else can take it.
    let dead = tokio::net::TcpSocket::new_v4().unwrap();
    dead.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let both = format!("{},{}", fake.address, dead.local_addr().unwrap());
    let call = async || {
        let client = Client::builder(&both).timeout(Duration::from_secs(2)).build().unwrap();
        client.set("s").add("a").await.unwrap_err().to_string()
    };
    for error in futures_util::future::join_all((0..10).map(|_| call())).await {
        assert!(error.contains(&fake.endpoint()), "{error}");
    }
}
