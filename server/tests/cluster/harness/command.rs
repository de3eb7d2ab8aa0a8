//! Running the `outis` binary and other programs to their end.

use std::process::{Command, Stdio};

use super::PATIENCE;

pub const OUTIS: &str = env!("CARGO_BIN_EXE_outis");

/// What a program printed, and its exit code.
#[derive(Debug)]
pub struct Output {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    /// The standard output of a program that must have succeeded.
    #[track_caller]
    pub fn success(self) -> String {
        assert_eq!(self.code, Some(0), "{self:#?}");
        self.stdout
    }
}

/// Runs `outis` with these arguments.
pub async fn outis(args: &[&str]) -> Output {
    run(OUTIS, args).await
}

pub async fn run(program: &str, args: &[&str]) -> Output {
    let mut command = tokio::process::Command::from(isolated(program));
    let output = command.args(args).stdin(Stdio::null()).kill_on_drop(true).output();
    let output = tokio::time::timeout(PATIENCE, output)
        .await
        .unwrap_or_else(|_| panic!("{program} {args:?} did not end"))
        .unwrap_or_else(|error| panic!("cannot run {program}: {error}"));
    Output {
        code: output.status.code(),
        stdout: String::from_utf8_lossy(&output.stdout).into(),
        stderr: String::from_utf8_lossy(&output.stderr).into(),
    }
}

/// A command that sees none of the developer's own settings.
pub fn isolated(program: &str) -> Command {
    let mut command = Command::new(program);
    for (name, _) in std::env::vars_os() {
        if ["OUTIS_", "OTEL_"].iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            command.env_remove(name);
        }
    }
    command
}
