//! A replica's life: validate, bind, report, serve, leave, exit.

use std::{
    fmt,
    io::{self, Write},
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    thread,
    time::Duration,
};

use anyhow::{Context, bail};
use tokio::{
    net::TcpListener,
    runtime,
    task::{JoinHandle, JoinSet},
    time,
};
use tokio_util::sync::CancellationToken;

use crate::{
    admin, api,
    discovery::Discovery,
    mesh,
    node::{Driver, Node},
    security::Security,
    settings::{ServeArgs, Settings},
    signals::Signals,
    storage::{Opened, Storage},
    telemetry::{Metrics, Telemetry, Traces},
};

/// How long clients have, after GOAWAY, to take their last answers.
const GOAWAY_GRACE: Duration = Duration::from_secs(1);
/// Lets the last packets and span requests leave.
const MESH_GRACE: Duration = Duration::from_millis(50);

/// `outis serve`.
pub fn run(args: ServeArgs) -> anyhow::Result<()> {
    let settings = Settings::load(args)?;
    let telemetry = Telemetry::start(&settings)?;
    for name in &settings.unknown_variables {
        tracing::warn!(name, "this environment variable is no setting, and is ignored");
    }
    // Until the handlers are set, a signal ends a long replay at once.
    let opened = Storage::open(&settings)?;
    block_on(settings.threads, async {
        let mut signals = Signals::new()?;
        let ports = Ports::bind(&settings).await?;
        let listening = format!("listening {ports}");
        let mut server = Server::start(&settings, ports, opened, telemetry.traces())?;
        // A closed standard output is no reason to stop serving.
        let _ = writeln!(io::stdout(), "{listening}");

        let node = server.node.clone();
        let life = async {
            signals.next().await;
            tracing::info!("leaving, on a signal");
            tokio::select! {
                left = time::timeout(settings.leave_timeout, node.leave()) => {
                    if left.is_err() {
                        tracing::warn!("could not leave within --leave-timeout; exiting");
                    }
                }
                () = signals.next() => tracing::warn!("a second signal; exiting without leaving"),
            }
        };
        tokio::select! {
            () = life => {}
            failure = server.failure() => return failure,
        }
        server.stop().await;
        Ok(())
    })
}

/// Runs `life` on a new runtime, and then drops whatever tasks remain.
pub fn block_on(
    threads: usize,
    life: impl Future<Output = anyhow::Result<()>>,
) -> anyhow::Result<()> {
    let half_the_cores = || thread::available_parallelism().map_or(1, |cores| cores.get() / 2);
    let mut builder = match if threads == 0 { half_the_cores().clamp(1, 4) } else { threads } {
        1 => runtime::Builder::new_current_thread(),
        threads => {
            let mut builder = runtime::Builder::new_multi_thread();
            builder.worker_threads(threads);
            builder
        }
    };
    let runtime = builder.enable_all().build().context("cannot start the runtime")?;
    let result = runtime.block_on(life);
    runtime.shutdown_timeout(MESH_GRACE);
    result
}

/// A running replica. Dropping it ends every task.
pub struct Server {
    pub node: Node,
    driver: JoinHandle<()>,
    clients: JoinHandle<()>,
    stopping: CancellationToken,
    _tasks: JoinSet<()>,
}

impl Server {
    pub fn start(
        settings: &Settings,
        ports: Ports,
        opened: Opened,
        traces: Option<Traces>,
    ) -> anyhow::Result<Self> {
        let security = Security::load(settings)?;
        let discovery = Discovery::new(&settings.peers)?;
        let metrics = Arc::new(Metrics::new());
        let stopping = CancellationToken::new();
        let mut tasks = JoinSet::new();

        let address = ports.mesh.local_addr()?;
        let (driver, node, view) =
            Driver::new(settings, address, opened, metrics.clone(), traces.clone())?;
        let found = discovery.start(&mut tasks);
        let deliver = node.mesh_inbox();
        mesh::start(settings, security.clone(), ports.mesh, found, view, deliver, &mut tasks)?;
        tasks.spawn(admin::serve(ports.admin, node.clone(), metrics.clone()));
        let incoming = security.accept_clients(ports.clients);
        let door = api::Door::new(node.clone(), security, &metrics, traces, &mut tasks)?;
        let clients = tokio::spawn(api::serve(incoming, door, stopping.clone()));
        Ok(Self { node, driver: tokio::spawn(driver.run()), clients, stopping, _tasks: tasks })
    }

    /// Resolves only if the replica has broken an invariant, in a build that unwinds.
    pub async fn failure(&mut self) -> anyhow::Result<()> {
        let _ = (&mut self.driver).await;
        bail!("the replica has stopped on an internal error")
    }

    /// Sends GOAWAY and waits a moment for the calls under way.
    pub async fn stop(mut self) {
        self.stopping.cancel();
        let _ = time::timeout(GOAWAY_GRACE, &mut self.clients).await;
        time::sleep(MESH_GRACE).await;
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.driver.abort();
        self.clients.abort();
    }
}

/// A replica's three ports, bound.
pub struct Ports {
    pub clients: TcpListener,
    pub mesh: TcpListener,
    pub admin: TcpListener,
}

impl Ports {
    pub async fn bind(settings: &Settings) -> anyhow::Result<Self> {
        Ok(Self {
            clients: bind(settings.listen, "clients").await?,
            mesh: bind(settings.mesh_listen, "peers").await?,
            admin: bind(settings.admin_listen, "probes and metrics").await?,
        })
    }
}

impl fmt::Display for Ports {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let at = |listener: &TcpListener| listener.local_addr().map_err(|_| fmt::Error);
        let (clients, mesh, admin) = (at(&self.clients)?, at(&self.mesh)?, at(&self.admin)?);
        write!(f, "clients={clients} mesh={mesh} admin={admin}")
    }
}

async fn bind(address: SocketAddr, purpose: &str) -> anyhow::Result<TcpListener> {
    let bound = match TcpListener::bind(address).await {
        // `[::]` means every address, also on a kernel without IPv6.
        Err(error)
            if address.ip() == Ipv6Addr::UNSPECIFIED
                && error.kind() != io::ErrorKind::AddrInUse =>
        {
            TcpListener::bind((Ipv4Addr::UNSPECIFIED, address.port())).await
        }
        bound => bound,
    };
    bound.with_context(|| format!("cannot listen for {purpose} on {address}"))
}
