use std::{collections::BTreeSet, env, fs, time::Duration};

use super::*;
use crate::{
    Call, Config, Consistency, Kind, Output, Replica, Value, forming::Charter, voters::Roll,
};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/packet/protocol-1.hex");
const VALUE: Value<'_> = Value { text: true, bytes: b"value" };
const CLUSTER: ClusterId = ClusterId(7);

/// A packet of every kind, with every field in use.
fn samples() -> Vec<Packet> {
    let fact = |kind| Fact::new(kind, "name", VALUE);
    let tickets = vec![Ticket(1), Ticket(2)];
    let mut state = RoundState { roll: Roll::founded(3, tickets.clone()), ..Default::default() };
    state.weak_set.add([fact(Kind::Set), fact(Kind::Register)]);
    let pool = crate::round::Pool { proposals: vec![fact(Kind::Decision)], ..Default::default() };
    state.take_up(pool, &Default::default());
    state.roll.begin(1, [].into_iter(), Some(&vec![Ticket(1)]));
    state.begin(Algorithm::Ess);
    let first = state.message();
    state.compute(Algorithm::Ess, &first, &[], &mut Default::default());

    let mut promise = Promise::default();
    let charter = Charter { tickets: tickets.clone(), voters: 7, algorithm: Algorithm::Ess };
    promise.lead(Ticket(2), &[], charter.clone());
    promise.lead(Ticket(2), &[], charter);
    let succession = Some(Succession { old: ClusterId(6), heirs: tickets.clone() });
    let standing = Standing {
        able: true,
        leaving: true,
        hears: tickets,
        voters: state.roll.voters.clone(),
        silent: vec![Ticket(2)],
        following: true,
        merging: true,
        intent: Intent::Joining,
        promise,
        succession: succession.clone(),
        ..Default::default()
    };
    let (after, facts) = (Position::before(4), vec![(4, fact(Kind::Set))]);
    let last =
        Some((Cluster { id: CLUSTER, algorithm: Algorithm::Ess, succession }, state.clone()));
    let source = Source { generation: 2, appended: 3 };
    let bodies = [
        Body::Heartbeat(Heartbeat { ended: 9, durable: 8, standing }),
        Body::Round(Brief::of(&state.message(), None)),
        Body::Draft(Brief::of(&state.message(), Some(&first))),
        Body::Resend(5),
        Body::Probe(6),
        Body::Named { probe: 6, round: 2 },
        Body::Fetch(Fetch { id: 1, cluster: CLUSTER, after, source: Some(source) }),
        Body::Chunk(Box::new(Chunk { id: 1, facts, end: after, source, last })),
    ];
    bodies.into_iter().map(|body| Packet { cluster: Some(CLUSTER), body }).collect()
}

/// A released protocol's file is never written again. `OUTIS_WRITE_FIXTURE=1` makes a new one's.
#[test]
fn packets_are_encoded_as_protocol_1_has_them() {
    let hex = |packet: &Packet| format!("{:x}\n", packet.encode());
    let lines = String::from_iter(samples().iter().map(hex));
    if env::var_os("OUTIS_WRITE_FIXTURE").is_some() {
        fs::write(FIXTURE, &lines).unwrap();
    }
    assert_eq!(lines, fs::read_to_string(FIXTURE).unwrap());
    for packet in samples() {
        let longer = [&packet.encode()[..], b"a later release's field"].concat();
        assert_eq!(Packet::decode(&longer).unwrap().encode(), packet.encode());
    }
}

#[test]
fn messages_that_follow_a_missed_one_bring_one_request_in_a_heartbeat() {
    let config = Config { alone: true, ..Config::default() };
    let mut replica = Replica::new(config, 0, None, Duration::ZERO);
    replica.step(Duration::ZERO);
    let message = |ended| RoundState { ended, ..Default::default() }.message();
    let mut requests_at = |now| {
        for ended in 1..10 {
            let body = Body::Round(Brief::of(&message(ended), Some(&message(ended - 1))));
            replica.receive(now, Ticket(2), Packet { cluster: replica.cluster(), body });
        }
        let asks = |bytes| matches!(Packet::decode(bytes).unwrap().body, Body::Resend(_));
        let outputs = replica.step(now);
        outputs
            .iter()
            .filter(|output| matches!(output, Output::Send(_, bytes) if asks(bytes)))
            .count()
    };
    let times = [Duration::ZERO, crate::HEARTBEAT / 2, crate::HEARTBEAT];
    assert_eq!(times.map(&mut requests_at), [1, 0, 1]);
}

#[test]
fn damaged_packets_never_panic_a_replica() {
    let mut rng = fastrand::Rng::with_seed(3);
    let (mut refused, mut taken) = (0, 0);
    for seed in 0..200 {
        let mode = [Mode::Majority, Mode::Timed][seed as usize % 2];
        let config = Config { alone: true, mode, ..Config::default() };
        let mut now = Duration::ZERO;
        let mut replica = Replica::new(config, seed, None, now);
        replica.discovered(now, Some(BTreeSet::new()));
        replica.link_up(Ticket(2));
        replica.step(now);
        for (id, mut packet) in (0..8).flat_map(|_| samples()).enumerate() {
            packet.cluster = replica.cluster();
            if let Body::Round(message) = &mut packet.body {
                message.round = replica.ended() + 1;
            }
            let mut bytes = packet.encode().to_vec();
            for _ in 0..rng.usize(..4) {
                let at = rng.usize(..bytes.len());
                bytes[at] = [0, 1, 255, rng.u8(..)][rng.usize(..4)];
            }
            match Packet::decode(&bytes) {
                Ok(packet) => {
                    taken += 1;
                    replica.receive(now, Ticket(2), packet);
                }
                Err(_) => refused += 1,
            }
            replica.call(now, id as u64, Call::list(Kind::Set, "", None, 0, Consistency::Local));
            now += Duration::from_millis(30);
            for output in replica.step(now) {
                if let Output::Finished(finished) = output {
                    for fact in finished.result.iter().flat_map(|answer| &answer.facts) {
                        assert!(fact.name().len() + fact.value().bytes.len() < 200);
                    }
                }
            }
        }
    }
    assert!(refused > 1000 && taken > 1000, "{refused} refused, {taken} taken");
}
