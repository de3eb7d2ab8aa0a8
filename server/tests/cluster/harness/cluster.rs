//! Replicas that know of each other.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    ops::{Index, IndexMut, Range},
    sync::{Arc, Weak},
};

use tokio::sync::{Semaphore, SemaphorePermit};

use super::{Flow, Proxy, Replica};

/// More tests than this at once starve each other's heartbeats on a small machine.
static TURNS: Semaphore = Semaphore::const_new(4);

thread_local! {
    /// A test's second cluster shares the turn of its first, or tests could deadlock.
    static TURN: RefCell<Weak<SemaphorePermit<'static>>> = const { RefCell::new(Weak::new()) };
}

/// What all replicas of a cluster are started with.
#[derive(Clone, Default)]
pub struct Builder {
    size: usize,
    args: Vec<String>,
    env: Vec<(String, String)>,
    disks: bool,
    proxied: bool,
}

impl Builder {
    /// More flags. `--expect` is the cluster's first size, unless it or `timed` is among them.
    pub fn args(mut self, args: &[&str]) -> Self {
        self.args.extend(args.iter().map(|arg| arg.to_string()));
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.env.push((name.into(), value.into()));
        self
    }

    /// Shortens the waits of leaving and dropping. A flag still overrides either.
    pub fn brisk(self) -> Self {
        self.env("OUTIS_DRAIN", "100ms").env("OUTIS_DROP_AFTER", "2s")
    }

    /// Gives each replica a `--data-dir`.
    pub fn disks(self) -> Self {
        Self { disks: true, ..self }
    }

    /// Puts a proxy on every link, for [`Cluster::link`].
    pub fn proxied(self) -> Self {
        Self { proxied: true, ..self }
    }

    /// Starts the replicas and waits until all of them serve.
    pub async fn start(self) -> Cluster {
        let size = self.size;
        let cluster = self.prepare().await;
        (0..size).for_each(|index| cluster.spawn(index));
        cluster.serving().await;
        cluster
    }

    /// Gives the replicas their addresses and starts none.
    pub async fn prepare(mut self) -> Cluster {
        let turn = match TURN.with_borrow(Weak::upgrade) {
            Some(turn) => turn,
            None => Arc::new(TURNS.acquire().await.unwrap()),
        };
        TURN.set(Arc::downgrade(&turn));
        let size = self.size;
        let counted = |arg: &String| arg.starts_with("--expect") || arg.ends_with("timed");
        if size > 0 && !self.args.iter().any(counted) {
            self.args.push(format!("--expect={size}"));
        }
        let mut cluster =
            Cluster { replicas: Vec::new(), proxies: BTreeMap::new(), builder: self, _turn: turn };
        cluster.prepare(size);
        cluster
    }
}

/// Indexed by the order in which its replicas were made. Dropping it kills them.
pub struct Cluster {
    replicas: Vec<Replica>,
    /// By who dials and whom.
    proxies: BTreeMap<(usize, usize), Proxy>,
    builder: Builder,
    _turn: Arc<SemaphorePermit<'static>>,
}

impl Cluster {
    /// `size` serving replicas, with the default settings.
    pub async fn start(size: usize) -> Self {
        Self::of(size).start().await
    }

    pub fn of(size: usize) -> Builder {
        Builder { size, ..Builder::default() }
    }

    /// Makes blank replicas on new addresses and starts none.
    pub fn prepare(&mut self, count: usize) -> Range<usize> {
        let new = self.replicas.len()..self.replicas.len() + count;
        for index in new.clone() {
            self.adopt(Replica::new(&format!("replica {index}")));
        }
        new
    }

    /// Takes in a replica that was made elsewhere, and gives it the common settings.
    pub fn adopt(&mut self, mut replica: Replica) -> usize {
        let index = self.replicas.len();
        replica.args.extend(self.builder.args.clone());
        replica.env.extend(self.builder.env.clone());
        if self.builder.disks {
            replica.data_dir = Some(replica.path("data"));
        }
        for other in (0..index).filter(|_| self.builder.proxied) {
            self.proxies.insert((index, other), Proxy::to(self[other].mesh));
            self.proxies.insert((other, index), Proxy::to(replica.mesh));
        }
        self.replicas.push(replica);
        index
    }

    /// Starts blank replicas on new addresses, all at once, and does not wait for them.
    pub fn grow(&mut self, count: usize) -> Range<usize> {
        let new = self.prepare(count);
        new.clone().for_each(|index| self.spawn(index));
        new
    }

    /// Starts or restarts a replica. Its `--peers` are all the replicas made so far, dead or alive.
    /// The only one has none, and so need not wait for discovery.
    pub fn spawn(&self, index: usize) {
        let address = |other| match self.proxies.get(&(index, other)) {
            Some(proxy) => proxy.address.to_string(),
            None => self[other].mesh.to_string(),
        };
        let count = if self.replicas.len() == 1 { 0 } else { self.replicas.len() };
        self[index].spawn(&(0..count).map(address).collect::<Vec<_>>());
    }

    pub fn all(&self) -> &[Replica] {
        &self.replicas
    }

    pub fn running(&self) -> Vec<&Replica> {
        self.replicas.iter().filter(|replica| replica.is_running()).collect()
    }

    /// The client addresses of the running replicas, as `--endpoint` takes them.
    pub fn endpoints(&self) -> String {
        let addresses = self.running().into_iter().map(|replica| replica.listen.to_string());
        addresses.collect::<Vec<_>>().join(",")
    }

    /// Waits until every running replica serves, and gives the one cluster id that they show.
    pub async fn serving(&self) -> String {
        let mut ids = BTreeSet::new();
        for replica in &self.replicas {
            assert_eq!(replica.crashed(), None, "{} has ended", replica.name);
            if replica.is_running() {
                ids.insert(replica.serving().await.cluster_id);
            }
        }
        assert_eq!(ids.len(), 1, "not one cluster: {ids:?}");
        ids.pop_first().unwrap()
    }

    /// Waits until the running replicas serve and count `count` voters, all of them running.
    pub async fn voters(&self, count: usize) {
        let mut tickets = BTreeSet::new();
        for replica in self.running() {
            tickets.insert(replica.serving().await.replica.unwrap().ticket);
        }
        for replica in self.running() {
            let settled = |voters: &[String]| {
                voters.len() == count && voters.iter().all(|voter| tickets.contains(voter))
            };
            let what = format!("counts {count} running voters");
            replica.until(&what, |status| status.serving && settled(&status.voters)).await;
        }
    }

    /// Sets what happens between two replicas of a proxied cluster, both ways.
    pub fn link(&self, one: usize, other: usize, flow: Flow) {
        self.one_way(one, other, flow);
        self.one_way(other, one, flow);
    }

    /// Sets what happens to the bytes that `from` sends to `to`, whichever of them dialled.
    pub fn one_way(&self, from: usize, to: usize, flow: Flow) {
        self.proxies[&(from, to)].set_forward(flow);
        self.proxies[&(to, from)].set_backward(flow);
    }

    /// Sets every link between `side` and the other replicas.
    pub fn partition(&self, side: &[usize], flow: Flow) {
        for other in (0..self.replicas.len()).filter(|other| !side.contains(other)) {
            side.iter().for_each(|&one| self.link(one, other, flow));
        }
    }

    /// The bytes that have passed from one replica of a proxied cluster to another.
    pub fn passed(&self, from: usize, to: usize) -> u64 {
        self.proxies[&(from, to)].passed()[0] + self.proxies[&(to, from)].passed()[1]
    }

    /// Sends SIGTERM to all of these at once, and waits until each has left in good order.
    pub async fn retire(&self, replicas: impl IntoIterator<Item = usize>) {
        let replicas = Vec::from_iter(replicas.into_iter().map(|index| &self[index]));
        replicas.iter().for_each(|replica| replica.terminate());
        for replica in replicas {
            assert!(replica.exit().await.success(), "{} failed", replica.name);
            assert!(!replica.log().contains("could not leave"), "{} gave up", replica.name);
        }
    }

    pub fn heal(&self) {
        self.proxies.values().for_each(|proxy| proxy.set(Flow::Open));
    }
}

impl Index<usize> for Cluster {
    type Output = Replica;

    fn index(&self, index: usize) -> &Replica {
        &self.replicas[index]
    }
}

impl IndexMut<usize> for Cluster {
    fn index_mut(&mut self, index: usize) -> &mut Replica {
        &mut self.replicas[index]
    }
}
