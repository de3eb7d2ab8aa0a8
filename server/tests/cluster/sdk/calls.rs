//! Every call and credential, on a sound cluster.

use std::{collections::BTreeSet, fs};

use outis_client::{Builder, Client, Consistency, ErrorKind, Event, Kind, Value};

use super::{client, next_event, next_text};
use crate::harness::{Cluster, PATIENCE, until};

#[tokio::test]
async fn values_come_back_as_they_were_sent() {
    let cluster = Cluster::start(3).await;
    let client = client(&cluster.endpoints());
    let values = [Value::from("a"), b"a".into(), "".into(), b"".into(), b"\0\xff".into()];
    for (index, value) in values.iter().enumerate() {
        assert!(!client.set("s").contains(value).await.unwrap());
        client.set("s").add(value).await.unwrap();
        assert!(client.set("s").contains(value).await.unwrap());

        client.register("r").write(value).await.unwrap();
        let regular = client.with_consistency(Consistency::Regular);
        assert_eq!(regular.register("r").read().await.unwrap().as_ref(), Some(value));

        let decision = client.decision(index.to_string());
        assert_eq!(decision.peek().await.unwrap(), None);
        assert_eq!(decision.propose(value).await.unwrap(), *value);
        assert_eq!(decision.propose("too late").await.unwrap(), *value);
    }
    let elements = client.set("s").get().await.unwrap();
    assert_eq!(BTreeSet::from_iter(elements), BTreeSet::from(values));
    let names = client.list(Kind::Decision, "").to_vec().await.unwrap();
    assert_eq!(names, ["0", "1", "2", "3", "4"]);
    assert_eq!(client.cluster_id(), Some(&*cluster.serving().await));
}

#[tokio::test]
async fn a_set_larger_than_one_response_is_fetched_and_watched_whole() {
    let cluster = Cluster::start(1).await;
    let set = client(&cluster.endpoints()).set("large");
    for byte in 0..9 {
        set.add(vec![byte; 1 << 20]).await.unwrap();
    }
    let mut elements = set.get().await.unwrap();
    let (mut watch, mut watched) = (set.watch(), Vec::new());
    while let Event::Value(value) = next_event(&mut watch).await.unwrap() {
        watched.push(value);
    }
    elements.sort();
    watched.sort();
    assert_eq!(elements, Vec::from_iter((0..9).map(|byte| Value::from(vec![byte; 1 << 20]))));
    assert_eq!(watched, elements);
}

#[tokio::test]
async fn a_register_and_a_decision_are_watched_from_another_replica() {
    let cluster = Cluster::start(3).await;
    let watcher = client(&cluster[0].listen.to_string());
    let mut flag = watcher.register("flag").watch();
    assert_eq!(next_event(&mut flag).await.unwrap(), Event::Current);
    let decided = tokio::spawn(async move { watcher.decision("d").wait().await });
    for value in ["on", "off", "on"] {
        cluster[1].write("flag", value).await.unwrap();
        assert_eq!(next_text(&mut flag).await, value);
    }
    assert!(!decided.is_finished());
    cluster[2].propose("d", "v").await.unwrap();
    assert_eq!(decided.await.unwrap().unwrap(), "v".into());
}

#[tokio::test]
async fn tokens_and_both_sides_of_tls_are_checked() {
    let mut cluster = Cluster::of(1).prepare().await;
    let files = tempfile::tempdir().unwrap();
    let path = |name: &str| files.path().join(name);
    for name in ["server", "client"] {
        let made = rcgen::generate_simple_self_signed([format!("{name}.test")]).unwrap();
        fs::write(path(&format!("{name}.crt")), made.cert.pem()).unwrap();
        fs::write(path(&format!("{name}.key")), made.signing_key.serialize_pem()).unwrap();
    }
    let (reader, writer) = ("a-token-that-only-reads", "a-token-that-also-writes");
    fs::write(path("read"), reader).unwrap();
    fs::write(path("write"), writer).unwrap();
    for (flag, file) in [
        ("tls-cert", "server.crt"),
        ("tls-key", "server.key"),
        ("tls-client-ca", "client.crt"),
        ("read-token", "read"),
        ("write-token", "write"),
    ] {
        cluster[0].args.push(format!("--{flag}-file={}", path(file).display()));
    }
    cluster.spawn(0);
    until("it is ready", async || matches!(cluster[0].http("/readyz").await, Some((200, _)))).await;

    let anonymous = Client::builder(&cluster.endpoints())
        .timeout(PATIENCE)
        .ca_file(path("server.crt"))
        .server_name("server.test")
        .token(writer);
    let good = || anonymous.clone().identity_files(path("client.crt"), path("client.key"));
    let write = async |builder: Builder| {
        let written = builder.build().unwrap().register("r").write("v").await;
        written.map_err(|error| (error.kind(), error.outcome_unknown()))
    };
    assert_eq!(write(good()).await, Ok(()));
    assert_eq!(write(good().token(reader)).await, Err((ErrorKind::PermissionDenied, false)));
    assert_eq!(write(good().token("wrong")).await, Err((ErrorKind::Unauthenticated, false)));
    assert_eq!(write(good().server_name("other.test")).await, Err((ErrorKind::Tls, false)));
    assert_eq!(write(good().ca_file(path("client.crt"))).await, Err((ErrorKind::Tls, false)));
    assert_eq!(write(anonymous.clone()).await, Err((ErrorKind::Tls, false)));
}
