//! Picks one pod to run a migration; the others wait for its result. Fits an init container.
//!
//! ```sh
//! cargo run --example migration -- v42 echo "altering the table"
//! ```
//!
//! At most one process ever starts the command for one name. If the winner crashes, nobody takes
//! over, not even its own restart: no one can tell how far it got, or whether it is only slow. The
//! others give up and name it. Look at the database, then roll out a new name such as `v42-2`.

use std::{env, error::Error, process::Command, time::Duration};

use outis_client::Client;

const WAIT_MAX: Duration = Duration::from_secs(600);

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = env::args().skip(1).collect();
    let [name, program, program_args @ ..] = &args[..] else {
        return Err("usage: migration NAME COMMAND...".into());
    };
    let client = Client::new(&env::var("OUTIS_ENDPOINT").unwrap_or("127.0.0.1".into()))?;
    let runner = client.decision(format!("migrations/{name}/runner"));
    let result = client.decision(format!("migrations/{name}/result"));

    // A restarted pod keeps its host name, and must not take an earlier win for its own.
    let me = format!("{}/{:016x}", env::var("HOSTNAME").unwrap_or_default(), fastrand::u64(..));
    let winner = runner.propose(&me).await?;
    let winner = winner.as_text().unwrap_or_default();
    if winner == me {
        let status = Command::new(program).args(program_args).status();
        result.propose(if status.is_ok_and(|s| s.success()) { "done" } else { "failed" }).await?;
    }

    let Ok(result) = tokio::time::timeout(WAIT_MAX, result.wait()).await else {
        return Err(format!("{winner:?} won {name} and has not reported back").into());
    };
    if result?.as_text() != Some("done") {
        return Err(format!("{name} failed on {winner:?}").into());
    }
    println!("{name} was run by {winner:?}");
    Ok(())
}
