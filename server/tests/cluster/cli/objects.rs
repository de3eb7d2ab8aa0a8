//! Values on their way in and out.

use std::fs;

use serde_json::json;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    time::timeout,
};

use super::{command, in_terminal, json, piped, run};
use crate::harness::{Cluster, PATIENCE, outis};

#[tokio::test]
async fn a_pipe_gets_the_bytes_that_an_argument_a_file_or_a_pipe_gave() {
    let cluster = Cluster::start(1).await;
    let replica = &cluster[0];
    let bytes = Vec::from_iter((0..=255).cycle().take(1 << 20));
    let file = replica.path("value");
    fs::write(&file, &bytes).unwrap();

    piped(replica, &["write", "piped"], &bytes).await;
    piped(replica, &["write", "file", "--file", file.to_str().unwrap()], b"").await;
    for name in ["piped", "file"] {
        assert!(piped(replica, &["read", name], b"").await == bytes, "{name}");
    }
    assert_eq!(piped(replica, &["propose", "d", "-5"], b"").await, b"-5");
    assert_eq!(piped(replica, &["propose", "d", "other"], b"").await, b"-5");
    piped(replica, &["add", "s", "two\nlines"], b"").await;
    assert_eq!(piped(replica, &["get", "s", "-0"], b"").await, b"two\nlines\0");
    assert_eq!(piped(replica, &["list", "registers"], b"").await, b"file\npiped\n");
}

#[tokio::test]
async fn json_tells_text_from_bytes() {
    let cluster = Cluster::start(1).await;
    let replica = &cluster[0];
    assert_eq!(json(replica, &["add", "s", "é"]).await, json!({}));
    assert_eq!(json(replica, &["get", "s"]).await, json!({"values": [{"text": "é"}]}));
    assert_eq!(json(replica, &["contains", "s", "é"]).await, json!({"present": true}));
    assert_eq!(json(replica, &["list", "set"]).await, json!({"names": ["s"]}));
    json(replica, &["write", "r", "a", "--data"]).await;
    assert_eq!(json(replica, &["read", "r"]).await, json!({"value": {"data": "YQ=="}}));
    for args in [&["propose", "d", ""][..], &["peek", "d"], &["watch", "decision", "d"]] {
        assert_eq!(json(replica, args).await, json!({"decided": {"text": ""}}));
    }
    assert_eq!(run(replica, &["read", "unwritten", "--json"]).await.stdout, "{\"value\":null}\n");
}

#[tokio::test]
async fn a_terminal_gets_control_characters_escaped() {
    let cluster = Cluster::start(1).await;
    let replica = &cluster[0];
    let (raw, escaped) =
        ("\x1b]0;title\x07\n\u{9b}\u{202e}é", r"\x1b]0;title\x07\n\u{9b}\u{202e}é");
    for put in ["add", "write", "propose"] {
        piped(replica, &[put, raw, raw], b"").await;
    }
    for args in [["get", raw], ["read", raw], ["peek", raw], ["list", "set"]] {
        assert_eq!(in_terminal(replica, &args, "").await, (Some(0), format!("{escaped}\n")));
    }
    for args in [&["read", raw, "--json"][..], &["write", "r", "--file", raw], &["restore", raw]] {
        let (_, screen) = in_terminal(replica, args, "").await;
        assert!(
            screen.contains("title") && !screen.contains(['\x1b', '\x07', '\u{9b}']),
            "{screen:?}"
        );
    }
    let (code, screen) = in_terminal(replica, &["write", "r"], "").await;
    assert!(code == Some(2) && screen.contains("the value is missing"), "{screen}");
}

#[tokio::test]
async fn a_watch_prints_each_element_at_once_and_rides_out_a_restart() {
    let cluster = Cluster::of(1).disks().start().await;
    let replica = &cluster[0];
    replica.add("s", "old").await.unwrap();
    let mut watch = command(replica, &["watch", "set", "s", "--json"]).spawn().unwrap();
    let mut lines = BufReader::new(watch.stdout.take().unwrap()).lines();
    let mut next = async || timeout(PATIENCE, lines.next_line()).await.unwrap().unwrap().unwrap();
    assert_eq!(next().await, r#"{"value":{"text":"old"}}"#);
    assert_eq!(next().await, r#"{"current":true}"#);
    replica.kill();
    cluster.spawn(0);
    cluster.serving().await;
    replica.add("s", "new").await.unwrap();
    assert_eq!(next().await, r#"{"value":{"text":"new"}}"#);

    // As in `outis watch … | head -3`.
    drop(lines);
    replica.add("s", "unread").await.unwrap();
    assert!(timeout(PATIENCE, watch.wait()).await.unwrap().unwrap().success());
}

#[tokio::test]
async fn an_endpoint_can_be_written_in_any_form() {
    let cluster = Cluster::start(1).await;
    cluster[0].write("r", "v").await.unwrap();
    let (port, dead) = (cluster[0].listen.port(), crate::harness::Port::reserve().0);
    for endpoint in [
        format!("127.0.0.1:{port}"),
        format!("localhost:{port}"),
        format!("[::ffff:127.0.0.1]:{port}"),
        format!("http://localhost:{port}/"),
        format!("127.0.0.1:{dead}, localhost:{port}"),
    ] {
        assert_eq!(run(&cluster[0], &["read", "r", "--endpoint", &endpoint]).await.success(), "v");
    }
}

#[tokio::test]
async fn completions_name_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        let script = outis(&["completions", shell]).await.success();
        assert!(script.contains("propose") && script.contains("mesh-listen"), "{shell}");
    }
}
