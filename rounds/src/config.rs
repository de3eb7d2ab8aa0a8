//! What a replica is told when it starts.

use std::{fmt, str::FromStr, time::Duration};

use serde::{Deserialize, Serialize};

/// How often a replica tells its peers where it stands.
pub const HEARTBEAT: Duration = Duration::from_millis(200);

/// A replica's settings.
#[derive(Clone, Debug)]
pub struct Config {
    /// Which gate ends rounds.
    pub mode: Mode,
    /// The algorithm of a cluster that this replica forms. A newcomer takes its cluster's.
    pub algorithm: Algorithm,
    /// The fewest blank replicas that may form a cluster.
    pub expect: usize,
    /// Replicas past this number follow without voting. `timed` mode has no such limit.
    pub max_voters: usize,
    /// Whether this replica may form a cluster, and not only join one.
    pub form: bool,
    /// There are no peers to look for, so forming need not wait for any.
    pub alone: bool,
    /// Whether the caller syncs records to a disk.
    pub durable: bool,
    /// Calls that would grow the store past this are refused.
    pub quota_bytes: u64,
    /// A peer silent for this long is not live; `timed` mode gives up on it.
    pub peer_timeout: Duration,
    /// A voter that a majority has not heard for this long is dropped.
    pub drop_after: Duration,
    /// How long a leaving replica keeps its place, for clients to move away.
    pub drain: Duration,
    #[cfg(test)]
    pub(crate) flaw: Option<Flaw>,
    #[cfg(test)]
    pub(crate) tiny_pieces: bool,
}

impl Config {
    /// The size of a piece of work. The simulator shrinks it, so that a small store takes many.
    pub(crate) fn piece(&self, bytes: u64) -> u64 {
        #[cfg(test)]
        if self.tiny_pieces {
            return bytes >> 12;
        }
        bytes
    }
}

/// A fault put in on purpose, to show that the simulator catches it.
#[cfg(test)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flaw {
    NoBarrier,
    MinorityGate,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            mode: Mode::Majority,
            algorithm: Algorithm::Es,
            expect: 1,
            max_voters: 7,
            form: true,
            alone: false,
            durable: false,
            quota_bytes: 256 << 20,
            peer_timeout: Duration::from_secs(2),
            drop_after: Duration::from_secs(5),
            drain: Duration::from_secs(1),
            #[cfg(test)]
            flaw: None,
            #[cfg(test)]
            tiny_pieces: false,
        }
    }
}

/// When a round may end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Mode {
    /// On hearing a majority of the voters. Safe whatever the timing.
    #[default]
    Majority,
    /// On hearing every live peer. The paper's own model.
    Timed,
}

/// Which of the paper's consensus algorithms decides names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Algorithm {
    /// Algorithm 2, for the eventually synchronous environment.
    #[default]
    Es,
    /// Algorithm 3, for the environment with an eventually stable source.
    Ess,
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Majority => "majority",
            Self::Timed => "timed",
        })
    }
}

impl FromStr for Mode {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "majority" => Ok(Self::Majority),
            "timed" => Ok(Self::Timed),
            _ => Err("expected majority or timed"),
        }
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Es => "es",
            Self::Ess => "ess",
        })
    }
}

impl FromStr for Algorithm {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "es" => Ok(Self::Es),
            "ess" => Ok(Self::Ess),
            _ => Err("expected es or ess"),
        }
    }
}
