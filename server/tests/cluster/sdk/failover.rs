//! What a client notices when replicas go, freeze or are cut off.

use std::{
    collections::BTreeSet,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use outis_client::{Client, ErrorKind, Event, Items};
use tokio::{sync::watch, task::JoinHandle, time::timeout};

use super::{client, next_event, next_text};
use crate::harness::{Calls, Cluster, Flow, PATIENCE, Proxy, throughout, until};

#[tokio::test]
async fn no_call_fails_while_every_replica_is_replaced() {
    let mut cluster = Cluster::start(3).await;
    let addresses = |cluster: &Cluster| -> Vec<SocketAddr> {
        cluster.running().iter().map(|replica| replica.listen).collect()
    };
    let zone = Arc::new(Mutex::new(addresses(&cluster)));
    let shared = zone.clone();
    let builder = Client::builder("outis.test")
        .timeout(PATIENCE)
        .resolver(move |_, _| std::future::ready(Ok(shared.lock().unwrap().clone())));
    let mut user = User::start(builder.build().unwrap()).await;
    for old in 0..3 {
        cluster.grow(1);
        cluster.voters(4).await;
        // The name keeps the old address for a while, as DNS does.
        *zone.lock().unwrap() = addresses(&cluster);
        user.goes_on().await;
        if old == 1 {
            cluster[old].kill();
        } else {
            cluster[old].terminate();
            assert!(cluster[old].exit().await.success());
        }
        cluster.voters(3).await;
        user.goes_on().await;
    }
    user.finish().await;
}

#[tokio::test]
async fn no_call_fails_while_each_replica_in_turn_is_frozen() {
    let cluster = Cluster::start(3).await;
    let mut user = User::start(client(&cluster.endpoints())).await;
    for replica in cluster.all() {
        replica.freeze();
        user.goes_on().await;
        replica.thaw();
        cluster.voters(3).await;
    }
    user.finish().await;
}

#[tokio::test]
async fn no_call_fails_while_each_replica_in_turn_is_cut_off() {
    let cluster = Cluster::of(3).proxied().start().await;
    let mut user = User::start(client(&cluster.endpoints())).await;
    for index in 0..3 {
        cluster.partition(&[index], Flow::Stalled);
        user.goes_on().await;
        cluster.heal();
        cluster.voters(3).await;
    }
    user.finish().await;
}

#[tokio::test]
async fn a_write_whose_answer_is_lost_does_not_undo_a_later_one() {
    let cluster = Cluster::start(1).await;
    let proxy = Proxy::to(cluster[0].listen);
    let client = client(&proxy.address.to_string());

    // After an idle second the client probes first, and the stall would hold that probe back.
    let (name, write) = loop {
        let name = fastrand::u64(..).to_string();
        let register = client.register(&name);
        register.write("first").await.unwrap();
        proxy.set_backward(Flow::Stalled);
        let write = tokio::spawn(async move { register.write("lost").await });
        let is_stored = async || cluster[0].read(&name).await.unwrap().unwrap() == "lost";
        if timeout(Duration::from_secs(2), until("it is stored", is_stored)).await.is_ok() {
            break (name, write);
        }
        write.abort();
        proxy.set(Flow::Open);
    };
    cluster[0].write(&name, "later").await.unwrap();
    proxy.set(Flow::Cut);
    Calls::new(proxy.address).status().await.unwrap_err();
    proxy.set(Flow::Open);

    assert!(write.await.unwrap().unwrap_err().outcome_unknown());
    throughout(Duration::from_secs(1), async || {
        assert_eq!(client.register(&name).read().await.unwrap(), Some("later".into()));
    })
    .await;
}

#[tokio::test]
async fn a_new_cluster_at_the_same_address_is_an_error_of_its_own() {
    let cluster = Cluster::start(1).await;
    let old = client(&cluster.endpoints());
    old.decision("owner").propose("a").await.unwrap();
    let mut watch = old.set("s").watch();
    assert_eq!(next_event(&mut watch).await.unwrap(), Event::Current);

    cluster[0].kill();
    cluster.spawn(0);
    let new_id = cluster.serving().await;
    for error in [
        next_event(&mut watch).await.unwrap_err(),
        old.decision("owner").propose("b").await.unwrap_err(),
        old.register("r").write("b").await.unwrap_err(),
        old.set("s").get().await.unwrap_err(),
    ] {
        assert_eq!(error.kind(), ErrorKind::ClusterChanged, "{error}");
        assert!(error.to_string().contains(&new_id), "{error}");
    }
    assert!(watch.next().await.is_none());
    assert_eq!(cluster[0].status().await.unwrap().facts, 0, "a refused call took effect");
}

/// Makes the four repeatable calls without a break, and watches the set that it adds to.
struct User {
    client: Client,
    turns: watch::Receiver<usize>,
    calls: JoinHandle<()>,
    watch: Items<Event>,
    watched: BTreeSet<usize>,
}

impl User {
    async fn start(client: Client) -> Self {
        client.register("r").write("constant").await.unwrap();
        let (done, turns) = watch::channel(0);
        let calls = tokio::spawn(call_on(client.clone(), done));
        let watch = client.set("s").watch();
        let mut user = Self { client, turns, calls, watch, watched: BTreeSet::new() };
        user.goes_on().await;
        user
    }

    /// Waits until more calls have succeeded and the watch has shown their elements.
    async fn goes_on(&mut self) {
        let goal = *self.turns.borrow() + 10;
        self.turns.wait_for(|&turns| turns >= goal).await.expect("every call succeeds");
        self.watch_up_to(goal).await;
    }

    async fn watch_up_to(&mut self, count: usize) {
        while self.watched.range(..count).count() < count {
            let element = next_text(&mut self.watch).await.parse().unwrap();
            assert!(self.watched.insert(element), "the watch repeated {element}");
        }
    }

    async fn finish(mut self) {
        self.goes_on().await;
        self.turns = watch::channel(0).1;
        (&mut self.calls).await.unwrap();
        let set = self.client.set("s");
        self.watch_up_to(set.get().await.unwrap().len()).await;
        set.add("last").await.unwrap();
        assert_eq!(next_text(&mut self.watch).await, "last");
    }
}

async fn call_on(client: Client, done: watch::Sender<usize>) {
    for turn in 0.. {
        let name = turn.to_string();
        client.set("s").add(&name).await.unwrap();
        assert_eq!(client.set("s").get().await.unwrap().len(), turn + 1);
        assert_eq!(client.register("r").read().await.unwrap(), Some("constant".into()));
        assert_eq!(client.decision(&name).propose(&name).await.unwrap(), name.into());
        if done.send(turn + 1).is_err() {
            return;
        }
    }
}
