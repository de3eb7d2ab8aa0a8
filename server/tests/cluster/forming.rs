//! Cold starts from lists of addresses. `root::dns` has those from a name.

use std::time::Duration;

use crate::harness::{Cluster, Flow, Load, throughout};

pub async fn stays_blank(cluster: &Cluster, replicas: &[usize], period: Duration) {
    for &index in replicas {
        cluster[index].refusing().await;
    }
    throughout(period, async || {
        for &index in replicas {
            let status = cluster[index].status().await.unwrap();
            assert!(status.cluster_id.is_empty() && !status.cause.is_empty(), "{status:#?}");
        }
    })
    .await;
}

#[tokio::test]
async fn silence_never_means_first() {
    let cluster = Cluster::of(3).args(&["--expect=2"]).proxied().prepare().await;
    cluster.partition(&[2], Flow::Stalled);
    (0..3).for_each(|index| cluster.spawn(index));
    stays_blank(&cluster, &[0, 1, 2], Duration::from_secs(3)).await;
    cluster.heal();
    cluster.voters(3).await;
    Load::start(&cluster).await.check(&cluster).await;
}

#[tokio::test]
async fn no_form_only_ever_joins() {
    let mut cluster = Cluster::of(2).args(&["--expect=1"]).prepare().await;
    cluster[0].args.push("--no-form".into());
    cluster[0].peers = Some(vec![cluster[0].mesh.to_string()]);
    cluster[1].peers = Some(Vec::new());
    cluster.spawn(0);
    stays_blank(&cluster, &[0], Duration::from_secs(1)).await;
    cluster[0].kill();
    cluster[0].peers = None;
    (0..2).rev().for_each(|index| cluster.spawn(index));
    cluster.voters(2).await;
}

#[tokio::test]
async fn cold_starts_with_differing_lists_give_one_cluster() {
    for shift in 0..4 {
        let mut cluster = Cluster::of(5).args(&["--expect=3"]).prepare().await;
        for index in 0..5 {
            let seen = (index..index + 3).map(|other| cluster[other % 5].mesh.to_string());
            cluster[index].peers = Some(seen.collect());
        }
        (0..5).for_each(|index| cluster.spawn(index * (shift + 1) % 5));
        cluster.serving().await;
        cluster.voters(5).await;
    }
}

#[tokio::test]
async fn two_clusters_that_meet_keep_apart_and_report_each_other() {
    let mut cluster = Cluster::of(2).args(&["--expect=1"]).disks().prepare().await;
    for index in 0..2 {
        cluster[index].peers = Some(Vec::new());
        cluster.spawn(index);
        cluster[index].serving().await;
        cluster[index].propose("owner", &index.to_string()).await.unwrap();
    }
    cluster[1].kill();
    cluster[1].peers = None;
    cluster.spawn(1);
    for index in 0..2 {
        let foreign =
            |peer: &outis_proto::v1::Replica| peer.role() == outis_proto::v1::Role::Foreign;
        let met =
            cluster[index].until("meets the other", |s| s.serving && s.peers.iter().any(foreign));
        assert_eq!(met.await.voters.len(), 1);
        assert_eq!(cluster[index].propose("owner", "x").await.unwrap(), index.to_string());
    }
}
