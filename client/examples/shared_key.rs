//! Every pod generates a key, and all end up with the same one.
//!
//! ```sh
//! cargo run --example shared_key -- cookies-2027
//! ```
//!
//! The winner's crash does no harm: the key itself is the decision, so every later caller gets it.
//! It can never be changed or deleted, so rotate by using a new name. Anyone who may read from the
//! cluster, its disks or its backups can read the key.

use std::{env, error::Error};

use outis_client::Client;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let name = env::args().nth(1).ok_or("usage: shared_key NAME")?;
    let client = Client::new(&env::var("OUTIS_ENDPOINT").unwrap_or("127.0.0.1".into()))?;

    let mut candidate = [0; 32];
    getrandom::fill(&mut candidate).map_err(|error| error.to_string())?;
    let key = client.decision(format!("keys/{name}")).propose(&candidate).await?;

    println!("using the key with fingerprint {:.16}", blake3::hash(key.as_bytes()).to_hex());
    Ok(())
}
