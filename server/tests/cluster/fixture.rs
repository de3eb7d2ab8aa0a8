//! Data directories in format 1, which every release must read.

use std::{fs, path::Path};

use crate::{
    disk::segments,
    harness::{Cluster, until},
};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1");

/// Copies the manifest and the used part of each segment.
fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    fs::copy(from.join("manifest"), to.join("manifest")).unwrap();
    for segment in segments(from) {
        let used = &fs::read(&segment.path).unwrap()[..segment.end()];
        fs::write(to.join(segment.path.file_name().unwrap()), used).unwrap();
    }
}

#[tokio::test]
async fn format_1_is_read() {
    let fixture = Path::new(FIXTURE);
    let cluster = Cluster::of(2).disks().prepare().await;
    for index in 0..2 {
        copy(&fixture.join(index.to_string()), cluster[index].data_dir.as_ref().unwrap());
        cluster.spawn(index);
    }
    let id = fs::read_to_string(fixture.join("cluster-id")).unwrap();
    assert_eq!(cluster.serving().await, id.trim());
    for replica in cluster.all() {
        let status = replica.serving().await;
        assert_eq!((&*status.consensus, status.voters.len()), ("ess", 2));
        assert_eq!(replica.get("set").await.unwrap(), ["", "cloned", "later"]);
        assert_eq!(replica.read("register").await.unwrap().unwrap(), "second");
        assert_eq!(replica.propose("decision", "other").await.unwrap(), "decided");
        // Its caller is long gone, but the message that held it was saved.
        let decided = async || replica.peek("open").await.unwrap().is_some_and(|v| v == "proposed");
        until("the open proposal is decided", decided).await;
    }
    cluster[1].write("register", "third").await.unwrap();
    assert_eq!(cluster[0].read("register").await.unwrap().unwrap(), "third");
}

/// A released format's fixture must never be written again. A new format gets its own.
#[tokio::test]
#[ignore = "overwrites the fixture"]
async fn regenerate() {
    let args = ["--consensus=ess", "--peer-timeout=10m"];
    let mut cluster = Cluster::of(1).args(&args).disks().start().await;
    cluster[0].add("set", "").await.unwrap();
    cluster[0].add("set", "cloned").await.unwrap();
    cluster[0].write("register", "first").await.unwrap();
    cluster[0].propose("decision", "decided").await.unwrap();
    cluster.grow(1);
    cluster.voters(2).await;
    cluster[1].add("set", "later").await.unwrap();
    cluster[1].write("register", "second").await.unwrap();
    let id = cluster.serving().await;

    crate::agreement::at_rest(&cluster).await;
    cluster[1].freeze();
    let directory = |index: usize| cluster[index].data_dir.as_ref().unwrap();
    let holds_it = |path: &Path| fs::read(path).unwrap().windows(8).any(|at| at == b"proposed");
    let saved = async || segments(directory(0)).iter().any(|segment| holds_it(&segment.path));
    tokio::select! {
        answer = cluster[0].propose("open", "proposed") => panic!("answered: {answer:?}"),
        () = until("the proposal is saved", saved) => {}
    }
    let fixture = Path::new(FIXTURE);
    let _ = fs::remove_dir_all(fixture);
    for index in 0..2 {
        cluster[index].kill();
        copy(directory(index), &fixture.join(index.to_string()));
    }
    fs::write(fixture.join("cluster-id"), id + "\n").unwrap();
}
