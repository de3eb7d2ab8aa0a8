//! A feature flag that running services follow.
//!
//! ```sh
//! cargo run --example feature_flag -- follow new-search
//! cargo run --example feature_flag -- set new-search 25     # in another terminal
//! ```
//!
//! The last write wins, and stays when its writer crashes. A write whose caller crashed or got no
//! answer may or may not take effect. Followers may skip values and do not switch at the same
//! instant, but none goes back to an older value. In an outage they keep the last one.

use std::{env, error::Error};

use outis_client::{Client, ErrorKind, Event, Register, Value};
use serde::{Deserialize, Serialize};

#[derive(Default, Deserialize, Serialize)]
struct Flag {
    percent: u8,
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let client = Client::new(&env::var("OUTIS_ENDPOINT").unwrap_or("127.0.0.1".into()))?;
    let register = |name| client.register(format!("flags/{name}"));
    match &env::args().skip(1).collect::<Vec<_>>()[..] {
        [verb, name, percent] if verb == "set" => {
            let percent = percent.parse().ok().filter(|&percent| percent <= 100);
            let flag = Flag { percent: percent.ok_or("PERCENT is 0 to 100")? };
            Ok(register(name).write(Value::json(&flag)?).await?)
        }
        [verb, name] if verb == "follow" => follow(register(name)).await,
        _ => Err("usage: feature_flag set NAME PERCENT | feature_flag follow NAME".into()),
    }
}

async fn follow(register: Register) -> Result<(), Box<dyn Error>> {
    let mut flag = Flag::default();
    let mut watch = register.watch();
    while let Some(event) = watch.next().await {
        match event {
            Ok(Event::Value(value)) => match value.parse_json() {
                Ok(new) => {
                    flag = new;
                    println!("on for {}% of users", flag.percent);
                }
                Err(error) => eprintln!("staying at {}%: {error}", flag.percent),
            },
            Ok(_) => {}
            Err(error) => match error.kind() {
                ErrorKind::Unavailable | ErrorKind::Overloaded => {
                    eprintln!("staying at {}%: {error}", flag.percent);
                }
                _ => return Err(error.into()),
            },
        }
    }
    Ok(())
}
