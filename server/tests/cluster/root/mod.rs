//! Tests that need root. `.ci/checks/faults` runs them in namespaces of their own.

mod disk;
mod dns;
mod name_server;
mod network;
mod packets;

use std::process::Command;

/// Runs a short command that must succeed, and gives its output.
fn sh(script: &str) -> String {
    let output = Command::new("sh").args(["-ec", script]).output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// These tests add bridges and mounts, and dial addresses that may be real ones elsewhere.
fn assert_isolated() {
    let routes = sh("ip -4 route show default; ip -6 route show default");
    assert!(routes.is_empty(), "this is a real network: run .ci/checks/faults instead");
}
