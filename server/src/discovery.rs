//! Resolves `--peers` again and again. What it finds is only a hint.

use std::{collections::BTreeSet, net::SocketAddr, time::Duration};

use anyhow::Context;
use hickory_resolver::{
    TokioResolver,
    config::{LookupIpStrategy, ResolverConfig},
    net::runtime::TokioRuntimeProvider,
};
use tokio::{sync::watch, task::JoinSet, time};

const RESOLVE_EVERY: Duration = Duration::from_secs(1);
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(10);
/// A name with more addresses than this is not a cluster's.
const ADDRESSES_MAX: usize = 256;

/// Follows the names of `--peers`.
pub struct Discovery {
    literals: BTreeSet<SocketAddr>,
    names: Vec<(String, u16)>,
}

/// The latest answers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Found {
    /// A name that fails keeps its last addresses here.
    pub addresses: BTreeSet<SocketAddr>,
    /// Each name that has no answer now, with the reason.
    pub unresolved: Vec<String>,
    /// The ports that go with the names.
    pub named_ports: BTreeSet<u16>,
}

/// One name's last good answer, and what went wrong since.
#[derive(Clone)]
struct Answer {
    addresses: BTreeSet<SocketAddr>,
    failure: Option<String>,
}

impl Discovery {
    pub fn new(peers: &[String]) -> anyhow::Result<Self> {
        let mut discovery = Self { literals: BTreeSet::new(), names: Vec::new() };
        for peer in peers {
            if let Ok(address) = peer.parse() {
                discovery.literals.insert(address);
                continue;
            }
            let name = peer
                .rsplit_once(':')
                .and_then(|(host, port)| Some((host.to_owned(), port.parse().ok()?)))
                .with_context(|| format!("--peers: {peer:?} is not HOST:PORT"))?;
            discovery.names.push(name);
        }
        Ok(discovery)
    }

    /// Publishes each change, until dropped. Every name has its own task, so that a slow one
    /// holds up no other.
    pub fn start(self, tasks: &mut JoinSet<()>) -> watch::Receiver<Found> {
        let pending =
            Answer { addresses: BTreeSet::new(), failure: Some("not resolved yet".to_owned()) };
        let mut answers = vec![pending; self.names.len()];
        let (found, receiver) = watch::channel(self.merge(&answers));
        if self.names.is_empty() {
            return receiver;
        }
        let (results, mut inbox) = tokio::sync::mpsc::channel(self.names.len());
        for (index, (host, port)) in self.names.iter().cloned().enumerate() {
            let results = results.clone();
            tasks.spawn(async move {
                let mut resolver = None;
                while results.send((index, resolve(&mut resolver, &host, port).await)).await.is_ok()
                {
                    time::sleep(RESOLVE_EVERY).await;
                }
            });
        }
        tasks.spawn(async move {
            while let Some((index, result)) = inbox.recv().await {
                match result {
                    Ok(addresses) => answers[index] = Answer { addresses, failure: None },
                    Err(reason) => answers[index].failure = Some(reason),
                }
                let merged = self.merge(&answers);
                if *found.borrow() != merged {
                    found.send_replace(merged);
                }
            }
        });
        receiver
    }

    fn merge(&self, answers: &[Answer]) -> Found {
        let mut found = Found { addresses: self.literals.clone(), ..Found::default() };
        for ((host, port), answer) in self.names.iter().zip(answers) {
            found.named_ports.insert(*port);
            found.addresses.extend(&answer.addresses);
            found
                .unresolved
                .extend(answer.failure.iter().map(|why| format!("{host}:{port}: {why}")));
        }
        found
    }
}

/// Drops the resolver on a failure, so that the next try reads the system's files again.
async fn resolve(
    kept: &mut Option<TokioResolver>,
    host: &str,
    port: u16,
) -> Result<BTreeSet<SocketAddr>, String> {
    let resolver = kept.take().map_or_else(system_resolver, Ok)?;
    let lookup = match time::timeout(LOOKUP_TIMEOUT, resolver.lookup_ip(host)).await {
        Ok(Ok(lookup)) => lookup,
        Ok(Err(error)) if error.is_nx_domain() => return Err("no such name".to_owned()),
        Ok(Err(error)) if error.is_no_records_found() => return Err("no addresses".to_owned()),
        Ok(Err(error)) => return Err(format!("the lookup failed: {error}")),
        Err(_) => return Err("the lookup timed out".to_owned()),
    };
    *kept = Some(resolver);
    let addresses: BTreeSet<_> =
        lookup.iter().map(|ip| SocketAddr::new(ip.to_canonical(), port)).collect();
    match addresses.len() {
        0 => Err("no addresses".to_owned()),
        1..=ADDRESSES_MAX => Ok(addresses),
        count => Err(format!("{count} addresses, and the limit is {ADDRESSES_MAX}")),
    }
}

fn system_resolver() -> Result<TokioResolver, String> {
    // Without a usable resolv.conf, the hosts file still answers.
    let mut builder = TokioResolver::builder_tokio().unwrap_or_else(|_| {
        let no_servers = ResolverConfig::from_parts(None, Vec::new(), Vec::new());
        TokioResolver::builder_with_config(no_servers, TokioRuntimeProvider::default())
    });
    let options = builder.options_mut();
    options.ip_strategy = LookupIpStrategy::Ipv4AndIpv6;
    // Pods come and go well within a record's time to live.
    options.cache_size = 0;
    options.positive_max_ttl = Some(Duration::ZERO);
    options.negative_max_ttl = Some(Duration::ZERO);
    builder.build().map_err(|error| format!("no resolver: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_fails_keeps_its_addresses_and_is_reported() {
        let peers = ["[::1]:1", "outis.test:2"].map(str::to_owned);
        let last = "127.0.0.2:2".parse().unwrap();
        let answer = Answer { addresses: [last].into(), failure: Some("no such name".to_owned()) };
        let found = Discovery::new(&peers).unwrap().merge(&[answer]);
        assert_eq!(found.addresses, [last, "[::1]:1".parse().unwrap()].into());
        assert_eq!(found.unresolved, ["outis.test:2: no such name"]);
    }

    #[test]
    fn a_peer_needs_a_port() {
        assert!(Discovery::new(&["outis.test".to_owned()]).is_err());
    }
}
