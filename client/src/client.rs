//! The entry point.

use std::{
    collections::HashMap,
    fmt,
    sync::{Arc, OnceLock},
    time::Duration,
};

use outis_proto::v1;
use tonic::metadata::AsciiMetadataValue;

use crate::{
    Builder, Decision, Error, Items, Register, Result, Set,
    call::{Effect, objects},
    credentials::Token,
    pool::Pool,
};

const NAME_BYTES_MAX: usize = 512;

/// Keeps deadlines within what a clock and the `grpc-timeout` header can hold.
const TIMEOUT_MAX: Duration = Duration::from_secs(365 * 24 * 3600);

/// A connection to one cluster. Clones are cheap and share connections.
#[derive(Clone)]
pub struct Client {
    pub(crate) shared: Arc<Shared>,
    pub(crate) timeout: Duration,
    consistency: Consistency,
}

pub(crate) struct Shared {
    pub pool: Arc<Pool>,
    pub token: Option<Token>,
    pub cluster_id: OnceLock<AsciiMetadataValue>,
    pub trace_context: Option<TraceContext>,
}

pub(crate) type TraceContext = Arc<dyn Fn(&mut HashMap<String, String>) + Send + Sync>;

/// How fresh a read is.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Consistency {
    /// `Regular`, and no later call sees less than this one did. A register is then linearizable.
    #[default]
    Strong,
    /// Sees every change that finished before the call began; concurrent ones may or may not show.
    Regular,
    /// One replica's copy, at once, even when it is cut off. May be stale.
    Local,
}

/// The kinds of object. Each has its own name space.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Kind {
    /// See [`Set`].
    Set,
    /// See [`Register`].
    Register,
    /// See [`Decision`].
    Decision,
}

impl Client {
    /// A client with the default settings. It connects on its first call.
    ///
    /// `endpoints` is a list, separated by commas, of `host`, `host:port`, `[::1]:port` or
    /// `http(s)://host:port`. The default port is 7400. Every address of a name is used.
    pub fn new(endpoints: &str) -> Result<Self> {
        Self::builder(endpoints).build()
    }

    /// Like [`Client::new`], with a token, TLS or other settings.
    pub fn builder(endpoints: &str) -> Builder {
        Builder::new(endpoints)
    }

    pub(crate) fn from_shared(shared: Shared) -> Self {
        Self { shared: Arc::new(shared), timeout: TIMEOUT_MAX, consistency: Consistency::Strong }
    }

    /// The set of this name. A name is 1 to 512 bytes, and objects need no creating.
    pub fn set(&self, name: impl Into<String>) -> Set {
        Set(self.object(name))
    }

    /// The register of this name.
    pub fn register(&self, name: impl Into<String>) -> Register {
        Register(self.object(name))
    }

    /// The decision of this name.
    pub fn decision(&self, name: impl Into<String>) -> Decision {
        Decision(self.object(name))
    }

    /// The names of one kind that begin with `prefix`, in the order of their bytes.
    ///
    /// ```
    /// # outis_client::doctest!(client, {
    /// use outis_client::Kind;
    ///
    /// client.register("limits/upload").write("10").await?;
    /// assert_eq!(client.list(Kind::Register, "limits/").to_vec().await?, ["limits/upload"]);
    /// # });
    /// ```
    pub fn list(&self, kind: Kind, prefix: impl Into<String>) -> Items<String> {
        let client = self.clone();
        let first = v1::ListRequest {
            kind: kind.wire(),
            prefix: prefix.into(),
            consistency: self.consistency(),
            ..Default::default()
        };
        Items::paged(move |page_token| {
            let (client, request) =
                (client.clone(), v1::ListRequest { page_token, ..first.clone() });
            async move {
                let send = |channel, request| async { objects(channel).list(request).await };
                let page = client.call("list", Effect::None, request, send).await?;
                Ok((page.names, page.next_page_token))
            }
        })
    }

    /// A clone whose calls may each take this long, retries included.
    #[must_use]
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(TIMEOUT_MAX), ..self.clone() }
    }

    /// A clone that reads with this consistency. Watches are always strong.
    ///
    /// ```
    /// # outis_client::doctest!(client, {
    /// let cached = client.with_consistency(outis_client::Consistency::Local);
    /// assert_eq!(cached.register("never-written").read().await?, None);
    /// # });
    /// ```
    #[must_use]
    pub fn with_consistency(&self, consistency: Consistency) -> Self {
        Self { consistency, ..self.clone() }
    }

    /// The cluster that this client keeps to, once a call has succeeded.
    pub fn cluster_id(&self) -> Option<&str> {
        self.shared.cluster_id.get()?.to_str().ok()
    }

    pub(crate) fn consistency(&self) -> i32 {
        match self.consistency {
            Consistency::Strong => v1::Consistency::Strong.into(),
            Consistency::Regular => v1::Consistency::Regular.into(),
            Consistency::Local => v1::Consistency::Local.into(),
        }
    }

    fn object(&self, name: impl Into<String>) -> Object {
        Object { client: self.clone(), name: name.into() }
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client")
            .field("endpoints", &self.shared.pool.to_string())
            .field("cluster_id", &self.cluster_id())
            .finish_non_exhaustive()
    }
}

impl Kind {
    pub(crate) fn wire(self) -> i32 {
        match self {
            Self::Set => v1::Kind::Set.into(),
            Self::Register => v1::Kind::Register.into(),
            Self::Decision => v1::Kind::Decision.into(),
        }
    }
}

/// What the handles of all kinds hold.
#[derive(Clone, Debug)]
pub(crate) struct Object {
    pub client: Client,
    name: String,
}

impl Object {
    pub fn checked_name(&self) -> Result<String> {
        match self.name.len() {
            1..=NAME_BYTES_MAX => Ok(self.name.clone()),
            bytes => Err(Error::invalid(format!("a name is 1 to 512 bytes, not {bytes}"))),
        }
    }
}
