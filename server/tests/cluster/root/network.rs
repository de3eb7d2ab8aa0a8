//! Hosts in network namespaces on one bridge, with nftables between them.

use std::{
    fs,
    net::{IpAddr, SocketAddr},
    process::Command,
    sync::atomic::{AtomicU8, Ordering::Relaxed},
};

use super::{assert_isolated, name_server::NameServer, sh};
use crate::harness::{Builder, Cluster, Process, Replica, until};

#[derive(Clone, Copy, PartialEq)]
pub enum Stack {
    V4,
    V6,
    Dual,
}

/// Host `n` runs replica `n`, which finds its peers by the name `outis` and its search domain.
pub struct Network {
    pub cluster: Cluster,
    pub dns: NameServer,
    /// Each holds its namespaces open, which end with it.
    hosts: Vec<Process>,
    subnet: Subnet,
}

#[derive(Clone, Copy)]
struct Subnet {
    number: u8,
    stack: Stack,
}

impl Subnet {
    /// Address 1 is the bridge's, and so the tests' and the name server's.
    fn addresses(self, last: usize) -> Vec<IpAddr> {
        let v4 = format!("10.{}.0.{last}", self.number).parse().unwrap();
        let v6 = format!("fd00:{}::{last}", self.number).parse().unwrap();
        match self.stack {
            Stack::V4 => vec![v4],
            Stack::V6 => vec![v6],
            Stack::Dual => vec![v6, v4],
        }
    }

    fn configure(self, device: &str, last: usize) -> String {
        let add = |address: IpAddr| match address {
            IpAddr::V4(_) => format!("ip address add {address}/24 dev {device}\n"),
            IpAddr::V6(_) => format!("ip address add {address}/64 dev {device} nodad\n"),
        };
        let added: String = self.addresses(last).into_iter().map(add).collect();
        format!("{added}ip link set {device} up")
    }

    fn bridge(self) -> String {
        format!("hub{}", self.number)
    }
}

impl Network {
    /// A network with no hosts. `builder` is of size 0.
    pub async fn new(stack: Stack, builder: Builder) -> Self {
        static SUBNETS: AtomicU8 = AtomicU8::new(1);
        assert_isolated();
        let cluster = builder.args(&["--insecure"]).prepare().await;
        let subnet = Subnet { number: SUBNETS.fetch_add(1, Relaxed), stack };
        let bridge = subnet.bridge();
        // Without an address of its own, a bridge changes it as ports come and go.
        sh(&format!("ip link add name {bridge} address 02:00:00:00:00:01 type bridge"));
        sh(&subnet.configure(&bridge, 1));
        let dns = NameServer::start(subnet.addresses(1)[0]).await;
        Self { cluster, dns, hosts: Vec::new(), subnet }
    }

    /// `size` serving replicas that all are in DNS.
    pub async fn start(stack: Stack, size: usize, builder: Builder) -> Self {
        let mut network = Self::new(stack, builder.args(&[&format!("--expect={size}")])).await;
        for _ in 0..size {
            network.add_host().await;
        }
        network.publish(0..size);
        (0..size).for_each(|index| network.cluster.spawn(index));
        network.cluster.serving().await;
        network
    }

    /// Makes a host and its replica, and does not start that.
    pub async fn add_host(&mut self) -> usize {
        let index = self.hosts.len();
        let address = self.addresses(index)[0];
        let ports = [7400, 7401, 7402].map(|port| SocketAddr::new(address, port));
        let mut replica = Replica::at(&format!("replica {index}"), ports);
        if self.subnet.stack == Stack::Dual {
            replica.mesh = "[::]:7401".parse().unwrap();
        }
        let resolver = replica.path("resolv.conf");
        let (server, domain) = (self.dns.address, NameServer::domain(index));
        fs::write(&resolver, format!("nameserver {server}\nsearch {domain}\noptions timeout:1\n"))
            .unwrap();

        let mut holder = Command::new("unshare");
        holder.args(["--net", "--mount", "sleep", "infinity"]);
        let host = Process::spawn(holder, &replica.path("log"));
        let pid = host.id();
        let entered = async || fs::read(format!("/proc/{pid}/comm")).unwrap() == b"sleep\n";
        until("the namespaces exist", entered).await;
        self.hosts.push(host);
        let (bridge, port) = (self.subnet.bridge(), format!("port{}-{index}", self.subnet.number));
        sh(&format!("ip link add name {port} up master {bridge} type veth peer eth0 netns {pid}"));
        self.on(index, &format!("mount --bind {} /etc/resolv.conf", resolver.display()));
        self.on(index, &format!("ip link set lo up\n{}", self.subnet.configure("eth0", index + 2)));
        self.on(index, "nft add table inet faults");
        self.on(index, "nft \"add chain inet faults in { type filter hook input priority 0; }\"");

        replica.wrapper = ["nsenter", "--net", "--mount", "--target"].map(String::from).into();
        replica.wrapper.push(pid.to_string());
        replica.peers = Some(vec!["outis:7401".into()]);
        self.cluster.adopt(replica)
    }

    /// Kills a replica and takes its address off the network, so that nothing even refuses.
    pub fn unplug(&self, host: usize) {
        self.on(host, "ip link set eth0 down");
        self.cluster[host].kill();
    }

    /// The addresses of a host, whether or not it exists.
    pub fn addresses(&self, host: usize) -> Vec<IpAddr> {
        self.subnet.addresses(host + 2)
    }

    /// Gives every host the same answer.
    pub fn publish(&mut self, listed: impl IntoIterator<Item = usize> + Clone) {
        self.publish_each(|_| Vec::from_iter(listed.clone()));
    }

    /// Gives each host its own answer. An empty one is NXDOMAIN.
    pub fn publish_each(&mut self, mut listed: impl FnMut(usize) -> Vec<usize>) {
        let answer =
            |asker| listed(asker).into_iter().flat_map(|host| self.addresses(host)).collect();
        let answers: Vec<_> = (0..self.hosts.len()).map(answer).collect();
        self.dns.publish(&answers);
    }

    /// Drops this share of the packets that `from` sends to `to`.
    pub fn lose(&self, from: usize, to: usize, percent: u8) {
        for address in self.addresses(from) {
            let family = if address.is_ipv4() { "ip" } else { "ip6" };
            let some = format!("numgen random mod 100 le {}", percent - 1);
            self.on(
                to,
                &format!("nft add rule inet faults in {family} saddr {address} {some} drop"),
            );
        }
    }

    pub fn cut(&self, one: usize, other: usize) {
        self.lose(one, other, 100);
        self.lose(other, one, 100);
    }

    pub fn partition(&self, side: &[usize]) {
        for other in (0..self.hosts.len()).filter(|other| !side.contains(other)) {
            side.iter().for_each(|&one| self.cut(one, other));
        }
    }

    pub fn heal(&self) {
        (0..self.hosts.len()).for_each(|host| self.on(host, "nft flush chain inet faults in"));
    }

    fn on(&self, host: usize, script: &str) {
        sh(&format!("nsenter --net --mount --target {} sh -ec '{script}'", self.hosts[host].id()));
    }
}
