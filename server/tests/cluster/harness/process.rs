//! A child process that cannot outlive its test.

use std::{
    fs::File,
    os::unix::process::CommandExt,
    path::Path,
    process::{Child, Command, ExitStatus, Stdio},
    sync::LazyLock,
};

use rustix::process::{Pid, Signal, kill_process};

use super::until_some;

/// Leads the group of all children and kills it when its input closes, which happens however the
/// test binary ends. Destructors do not run on Ctrl-C.
static REAPER: LazyLock<Child> = LazyLock::new(|| {
    let mut shell = Command::new("sh");
    shell.args(["-c", "trap '' HUP; read -r _; kill -s KILL 0"]).process_group(0);
    shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().expect("sh")
});

/// Killed and reaped when dropped.
pub struct Process(Child);

impl Process {
    /// Starts `command`, with both of its outputs appended to `log`.
    pub fn spawn(mut command: Command, log: &Path) -> Self {
        let log = File::options().create(true).append(true).open(log).unwrap();
        command.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
        let child = command.process_group(REAPER.id() as i32).spawn();
        Self(child.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}")))
    }

    pub fn id(&self) -> u32 {
        self.0.id()
    }

    pub fn signal(&mut self, signal: Signal) {
        // Once it is reaped, its id may be somebody else's.
        assert_eq!(self.exited(), None, "the process has already exited");
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    pub fn exited(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().unwrap()
    }

    pub async fn exit(&mut self) -> ExitStatus {
        until_some("the process exits", async || self.exited()).await
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
