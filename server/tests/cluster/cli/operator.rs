//! `outis status`, `outis check` and `outis recover`.

use tokio::{
    io::{AsyncBufReadExt, BufReader},
    time::timeout,
};

use super::{command, in_terminal, json, run};
use crate::harness::{Cluster, PATIENCE};

#[tokio::test]
async fn status_shows_every_replica_and_follows_a_death() {
    let cluster = Cluster::start(3).await;
    cluster.voters(3).await;
    let (replica, id) = (&cluster[0], cluster.serving().await);
    let table = run(replica, &["status"]).await.success();
    assert!(table.contains(&id), "{table}");
    for ticket in replica.status().await.unwrap().voters {
        let rows = table.lines().filter(|row| row.contains(&ticket) && row.contains("voter"));
        assert_eq!(rows.count(), 1, "{table}");
    }
    assert_eq!(json(replica, &["check"]).await["cluster_id"], id);

    let mut watch = command(replica, &["status", "--watch", "--json"]).spawn().unwrap();
    let mut lines = BufReader::new(watch.stdout.take().unwrap()).lines();
    let mut until_live = async |count| loop {
        let line = lines.next_line().await.unwrap().unwrap();
        let status: serde_json::Value = serde_json::from_str(&line).unwrap();
        let peers = status["peers"].as_array().unwrap();
        if peers.iter().filter(|peer| peer["live"] == true).count() == count {
            break;
        }
    };
    timeout(PATIENCE, until_live(2)).await.unwrap();
    cluster[2].kill();
    timeout(PATIENCE, until_live(1)).await.unwrap();
}

#[tokio::test]
async fn recover_says_what_may_be_lost_and_asks_first() {
    let cluster = Cluster::start(3).await;
    let (survivor, old_id) = (&cluster[0], cluster.serving().await);
    survivor.propose("d", "kept").await.unwrap();
    assert_eq!(run(survivor, &["recover", "--yes"]).await.code, Some(7), "the majority lives");
    let several = run(survivor, &["recover", "--yes", "--endpoint", &cluster.endpoints()]).await;
    assert_eq!(several.code, Some(2), "{several:#?}");

    cluster[1].kill();
    cluster[2].kill();
    let cause = survivor.until("stops serving", |status| !status.serving).await.cause;
    let status = run(survivor, &["status"]).await;
    assert!(status.code == Some(3) && status.stdout.contains(&cause), "{status:#?}");
    let plan = json(survivor, &["recover", "--dry-run"]).await;
    assert_eq!(plan["lost_voters"].as_array().unwrap().len(), 2);
    assert_eq!(run(survivor, &["recover"]).await.code, Some(2), "there is nobody to ask");
    let (code, screen) = in_terminal(survivor, &["recover"], "no\n").await;
    assert!(code == Some(1) && screen.contains("may be decided again"), "{screen}");
    assert_eq!(survivor.status().await.unwrap().cluster_id, old_id);

    let (code, screen) = in_terminal(survivor, &["recover"], "yes\n").await;
    let new_id = survivor.serving().await.cluster_id;
    assert!(code == Some(0) && screen.contains(&new_id) && new_id != old_id, "{screen}");
    assert_eq!(survivor.propose("d", "other").await.unwrap(), "kept");
}
