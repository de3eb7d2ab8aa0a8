//! A revocation list that every gateway keeps in memory, so that checking a token costs no call.
//!
//! ```sh
//! cargo run --example revocations -- revoke token-17
//! cargo run --example revocations -- check     # then type token ids, one to a line
//! ```
//!
//! There is no winner: any number of processes may revoke at once. Once `revoke` has succeeded, the
//! revocation outlives its caller's crash; if it crashed before that, run it again. A gateway learns
//! a little later, and once it notices that it is cut off it answers "unknown" in place of "allowed".
//! Where no lag is acceptable, ask `Set::contains` each time.

use std::{collections::HashSet, env, error::Error};

use outis_client::{Client, ErrorKind, Event, Set, Value};
use tokio::io::{AsyncBufReadExt, BufReader, stdin};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let client = Client::new(&env::var("OUTIS_ENDPOINT").unwrap_or("127.0.0.1".into()))?;
    let list = client.set("revoked-tokens");
    match &env::args().skip(1).collect::<Vec<_>>()[..] {
        [verb, token] if verb == "revoke" => Ok(list.add(token).await?),
        [verb] if verb == "check" => check(list).await,
        _ => Err("usage: revocations revoke TOKEN | revocations check".into()),
    }
}

async fn check(list: Set) -> Result<(), Box<dyn Error>> {
    let mut watch = list.watch();
    let mut revoked = HashSet::new();
    // Answer nothing before the whole list is here.
    while let Some(Event::Value(token)) = watch.next().await.transpose()? {
        revoked.insert(token);
    }
    let mut current = true;
    let mut requests = BufReader::new(stdin()).lines();
    loop {
        tokio::select! {
            Some(event) = watch.next() => match event {
                Ok(Event::Value(token)) => _ = revoked.insert(token),
                Ok(Event::Current) => current = true,
                Ok(_) => {}
                Err(error) => match error.kind() {
                    ErrorKind::Unavailable | ErrorKind::Overloaded => current = false,
                    _ => return Err(error.into()),
                },
            },
            request = requests.next_line() => match request? {
                Some(token) if revoked.contains(&Value::from(&token)) => println!("revoked"),
                Some(_) if current => println!("allowed"),
                Some(_) => println!("unknown"),
                None => return Ok(()),
            },
        }
    }
}
