//! `outis check`: the five basic calls, with their answers verified.

use std::time::Instant;

use clap::Args;
use outis_client::{Client, Value};
use serde_json::json;

use super::{
    failure::{Exit, Failure},
    output::Output,
};

/// Another check may write the same register between our write and our read.
const WRITES_MAX: usize = 3;

#[derive(Args)]
pub struct CheckArgs {}

pub async fn run(_: CheckArgs, client: &Client, output: &mut Output) -> Result<Exit, Failure> {
    // Nothing is ever deleted, so checks share 256 names and cannot fill the store.
    let name = format!("outis/check/{:02x}", fastrand::u8(..));
    let nonce = || Value::from(format!("{:016x}", fastrand::u64(..)));
    let mut steps = Steps { output, done: Vec::new() };

    let (set, element) = (client.set(&name), Value::from(&name));
    steps.time("add", set.add(&element)).await?;
    let elements = steps.time("get", set.get()).await?;
    verify(elements.contains(&element), "get did not show the element just added")?;

    let register = client.register(&name);
    let mut read_back = false;
    for _ in 0..WRITES_MAX {
        let value = nonce();
        steps.time("write", register.write(&value)).await?;
        read_back = steps.time("read", register.read()).await? == Some(value);
        if read_back {
            break;
        }
    }
    verify(read_back, "read did not give the value just written")?;

    let decision = client.decision(&name);
    let decided = steps.time("propose", decision.propose(nonce())).await?;
    verify(decision.propose(nonce()).await? == decided, "two proposals got different answers")?;

    let Steps { output, done } = steps;
    let cluster_id = client.cluster_id().unwrap_or_default();
    if output.json {
        output.document(&json!({"cluster_id": cluster_id, "calls": done}))?;
    } else {
        output.line(&format!("ok: cluster {cluster_id} answered every call correctly"))?;
    }
    Ok(Exit::Done)
}

struct Steps<'a> {
    output: &'a mut Output,
    done: Vec<serde_json::Value>,
}

impl Steps<'_> {
    async fn time<T>(
        &mut self,
        name: &str,
        call: impl Future<Output = outis_client::Result<T>>,
    ) -> Result<T, Failure> {
        let began = Instant::now();
        let answer = call.await?;
        let millis = began.elapsed().as_micros() as f64 / 1000.0;
        self.done.push(json!({"call": name, "millis": millis}));
        if !self.output.json {
            self.output.line(&format!("{name:<8}{millis:>8.1} ms"))?;
            self.output.flush()?;
        }
        Ok(answer)
    }
}

fn verify(holds: bool, fault: &str) -> Result<(), Failure> {
    let hint = "check with `outis status` that all endpoints are one cluster with no splits";
    if holds { Ok(()) } else { Err(Failure::new(Exit::DataLoss, fault).hint(hint)) }
}
