//! Algorithm 5: five clients run rounds among themselves, and some of them crash.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Mutex},
    time::Duration,
};

use outis_client::RoundAlgorithm;
use outis_rounds::{Algorithm, consensus::Consensus};
use tokio::{sync::Barrier, task::JoinSet, time::timeout};

use super::client;
use crate::harness::{Cluster, Flow, Proxy};

const CLIENTS: usize = 5;
const ROUNDS: u64 = 40;

/// By round: for each client that ended it, whom it heard.
type Hearings = Arc<Mutex<BTreeMap<u64, Vec<BTreeSet<usize>>>>>;

/// Signs its messages, which real clients need not, so that the test can find the source.
struct Signed {
    id: usize,
    hearings: Hearings,
}

impl RoundAlgorithm for Signed {
    type Message = (usize, u64);

    fn initialize(&mut self) -> Self::Message {
        (self.id, 1)
    }

    fn compute(&mut self, round: u64, heard: &[&Self::Message]) -> Self::Message {
        assert!(heard.iter().all(|(_, sent_in)| *sent_in == round));
        let senders = heard.iter().map(|(sender, _)| *sender).collect();
        self.hearings.lock().unwrap().entry(round).or_default().push(senders);
        (self.id, round + 1)
    }
}

#[tokio::test]
async fn every_round_has_a_common_source() {
    let cluster = Cluster::start(3).await;
    let (hearings, start) = (Hearings::default(), Arc::new(Barrier::new(CLIENTS)));
    let mut clients = JoinSet::new();
    for (id, last) in [ROUNDS, 7, ROUNDS, 19, ROUNDS].into_iter().enumerate() {
        let signed = Signed { id, hearings: hearings.clone() };
        let (mut rounds, start) =
            (client(&cluster.endpoints()).rounds("run", signed), start.clone());
        clients.spawn(async move {
            start.wait().await;
            while rounds.round() <= last {
                rounds.step().await.unwrap();
            }
            if last < ROUNDS {
                // It crashes in the middle of a round.
                _ = timeout(Duration::from_millis(1), rounds.step()).await;
            }
        });
    }
    clients.join_all().await;

    let hearings = hearings.lock().unwrap().clone();
    assert_eq!(Vec::from_iter(hearings.keys().copied()), Vec::from_iter(1..=ROUNDS));
    for (round, heard) in hearings {
        let is_source = |id| heard.iter().all(|senders| senders.contains(&id));
        assert!(heard.len() >= 3 && (0..CLIENTS).any(is_source), "round {round}: {heard:?}");
        // What a round fetches does not grow with the rounds before it.
        assert!(cluster[0].get(&format!("run/{round}")).await.unwrap().len() <= CLIENTS);
    }
}

#[tokio::test]
async fn clients_agree_by_the_replicas_own_algorithms() {
    let cluster = Cluster::start(3).await;
    for (run, algorithm) in [Algorithm::Es, Algorithm::Ess].repeat(3).into_iter().enumerate() {
        let decide = |id: usize, crashes_in: u64| {
            let consensus = Consensus::new(algorithm, Some(id));
            let mut rounds = client(&cluster.endpoints()).rounds(format!("run-{run}"), consensus);
            async move {
                while rounds.algorithm().decided().is_none() && rounds.round() < crashes_in {
                    rounds.step().await.unwrap();
                }
                rounds.algorithm().decided().copied()
            }
        };
        let crashes = [1000, 2, 1000, 3, 1000].into_iter().enumerate();
        let clients = JoinSet::from_iter(crashes.map(|(id, round)| decide(id, round)));
        let decided = Vec::from_iter(clients.join_all().await.into_iter().flatten());
        let late = decide(CLIENTS, 1000).await.expect("a latecomer decides");
        assert!(decided.len() >= 3 && late < CLIENTS, "{decided:?}, then {late}");
        assert!(decided.iter().all(|&value| value == late), "{decided:?}, then {late}");
    }
}

#[tokio::test]
async fn a_round_that_fails_is_played_again() {
    let cluster = Cluster::start(1).await;
    let (proxy, hearings) = (Proxy::to(cluster[0].listen), Hearings::default());
    let signed = Signed { id: 0, hearings: hearings.clone() };
    let mut rounds = client(&proxy.address.to_string()).rounds("run", signed);
    proxy.set(Flow::Cut);
    timeout(Duration::from_millis(200), rounds.step()).await.unwrap_err();
    proxy.set(Flow::Open);
    rounds.step().await.unwrap();
    assert_eq!(rounds.round(), 2);
    assert_eq!(*hearings.lock().unwrap(), BTreeMap::from([(1, vec![BTreeSet::from([0])])]));
}
