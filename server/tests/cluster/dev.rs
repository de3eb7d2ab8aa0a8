//! `outis dev`, and a bare `outis serve`'s complaints.

use std::{fs, net::TcpListener, process::Command};

use rustix::process::Signal;

use crate::harness::{OUTIS, Port, Process, outis, run, until_some};

#[tokio::test]
async fn the_lines_that_dev_prints_can_be_pasted() {
    let scratch = tempfile::tempdir().unwrap();
    let log = scratch.path().join("log");
    let mut command = Command::new(OUTIS);
    command.args(["dev", "--port=0"]);
    let mut dev = Process::spawn(command, &log);
    let printed = async || fs::read_to_string(&log).ok().filter(|text| text.contains("grpcurl"));
    let welcome = until_some("it prints its welcome", printed).await;
    assert!(welcome.starts_with("Three replicas are serving"), "{welcome}");

    let mut answers = Vec::new();
    for line in welcome.lines().filter(|line| line.contains("--endpoint")) {
        answers.push(run("sh", &["-c", line]).await.success().trim().to_owned());
    }
    assert_eq!(answers[..6], ["", "apple", "", "blue", "alice", "alice"]);
    assert_eq!(answers.len(), 7);

    dev.signal(Signal::INT);
    assert!(dev.exit().await.success());
    assert_eq!(fs::read_to_string(&log).unwrap(), welcome);
}

#[tokio::test]
async fn a_port_in_use_is_named() {
    let address = Port::reserve().address();
    let _taken = TcpListener::bind(address).unwrap();
    let (port, listen) = (format!("--port={}", address.port()), format!("--listen={address}"));
    for args in [["dev", &port], ["serve", &listen]] {
        let output = outis(&args).await;
        assert_eq!(output.code, Some(1));
        assert!(output.stderr.contains(&format!("clients on {address}")), "{output:?}");
    }
}
