//! The hidden primary: SOA, AXFR, IXFR and NOTIFY.
//!
//! `answer` turns a request into responses without a socket or a clock. `net` has the sockets
//! around it, and `notify` tells the secondaries of each new version.

mod answer;
pub mod metrics;
mod net;
mod notify;
mod stats;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use jiff::Timestamp;
use tokio::runtime::{Handle, Runtime};
use tokio::task::JoinHandle;

use crate::client::SoaAnswer;
use crate::config::serve::{SecretError, ServeLimits, ServeSettings};
use crate::dns::{Name, Serial};
use crate::zone::{Changeset, Version};
use answer::{AccessRules, Catalog, CatalogZone};
pub use net::certificate_validity;
use net::{Connections, Listeners};
use notify::Notifier;
pub use notify::SecondarySerial;
use stats::ServerStats;

/// What is served for one zone.
#[derive(Clone)]
pub struct ServedZone {
    pub version: Arc<Version>,
    /// Consecutive differences, oldest first; the last one leads to `version`.
    pub diffs: Vec<Arc<Changeset>>,
    /// The versions that the journal knows, oldest first and ending with `version`. They tell for
    /// how long a secondary has been behind.
    pub publications: Vec<PublishedSerial>,
}

#[derive(Clone, Debug)]
pub struct PublishedSerial {
    pub serial: Serial,
    pub at: Timestamp,
    /// See [`SoaAnswer::signatures`].
    pub soa_signatures: Vec<u64>,
}

impl ServedZone {
    /// Whether a secondary that answers so has other content than our version of that serial.
    fn differs_from(&self, soa: &SoaAnswer) -> bool {
        let own = self.publications.iter().rfind(|it| it.serial == soa.serial);
        own.is_some_and(|own| soa.differs_from(own.serial, &own.soa_signatures))
    }

    /// When the oldest version was published that a secondary at `serial` lacks.
    fn first_publication_after(&self, serial: Serial) -> Option<Timestamp> {
        // From the newest back, since serials far apart do not compare (RFC 1982).
        let newest_first = self.publications.iter().rev();
        let lacking = newest_first.take_while(|version| version.serial.is_newer_than(serial));
        Some(lacking.last()?.at)
    }
}

/// What the owner of the server adds to `/health` and `/metrics`.
#[derive(Default)]
pub struct Health {
    /// What needs a person, one line each.
    pub problems: Vec<String>,
    /// Prometheus text.
    pub metrics: String,
}

/// A running server with its own threads. Call it from plain threads, not from async tasks.
pub struct Server {
    shared: Arc<ServerState>,
    listeners: Mutex<Listeners>,
    handle: Handle,
    /// Only `drop` takes it.
    runtime: Option<Runtime>,
}

/// What the server's tasks have in common.
struct ServerState {
    /// Replaced as a whole, so that nobody holds the lock while answering.
    current: Mutex<Arc<ServingSetup>>,
    connections: Connections,
    notifier: Notifier,
    stats: ServerStats,
    health: Arc<dyn Fn() -> Health + Send + Sync>,
}

/// The zones and the settings of one moment.
#[derive(Clone)]
struct ServingSetup {
    catalog: Catalog,
    limits: ServeLimits,
    tls: Option<Arc<rustls::ServerConfig>>,
}

impl Server {
    /// Binds and logs each address. Until it is installed, a zone in `origins` gets SERVFAIL.
    pub fn start(
        settings: &ServeSettings,
        origins: &[Name],
        health: Arc<dyn Fn() -> Health + Send + Sync>,
    ) -> Result<Self, ServerError> {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .thread_name("server")
            .enable_all()
            .build()
            .map_err(ServerError::Threads)?;
        let current = ServingSetup {
            catalog: Catalog::default(),
            limits: settings.limits,
            tls: None,
        };
        let server = Self {
            shared: Arc::new(ServerState {
                current: Mutex::new(Arc::new(current)),
                connections: Connections::default(),
                notifier: Notifier::default(),
                stats: ServerStats::default(),
                health,
            }),
            listeners: Mutex::default(),
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
        };
        server.reconfigure(settings, origins)?;
        Ok(server)
    }

    /// Takes on new settings, all or nothing. Running transfers go on.
    pub fn reconfigure(
        &self,
        settings: &ServeSettings,
        origins: &[Name],
    ) -> Result<(), ServerError> {
        let _runtime = self.handle.enter();
        let mut listeners = lock(&self.listeners);
        let access = AccessRules::new(settings, origins)?;
        let tls = settings.tls.as_ref().map(net::tls_config).transpose()?;
        let bound = listeners.bind(settings, &self.shared)?;
        // Nothing below can fail.
        self.shared.update(|current| {
            current.catalog.configure(access);
            current.limits = settings.limits;
            current.tls = tls;
        });
        listeners.switch(bound, &self.shared);
        self.shared.notifier.configure(settings, origins);
        Ok(())
    }

    /// Serves this version from now on. Transfers that have begun keep theirs.
    pub fn install(&self, served: ServedZone) {
        let zone = CatalogZone::new(served);
        self.shared.update(|current| current.catalog.install(zone));
    }

    /// NOTIFYs the installed serial in the background, until it is answered or superseded.
    ///
    /// `changed_at` is when the change was committed to the store. `acknowledged` is called, and
    /// may block, once every secondary has answered.
    pub fn notify(
        &self,
        origin: &Name,
        changed_at: Option<Instant>,
        acknowledged: impl FnOnce(Serial) + Send + 'static,
    ) {
        if let Some(served) = self.shared.current().catalog.served(origin) {
            self.shared
                .notifier
                .notify(&served.version, changed_at, Box::new(acknowledged));
        }
    }

    /// What each secondary last said about each of its zones. It waits for no network.
    pub fn secondary_serials(&self) -> Vec<SecondarySerial> {
        self.shared.notifier.serials(&self.shared.current().catalog)
    }

    /// Has `wake` called from now on whenever an answer in [`Self::secondary_serials`] changes.
    /// It runs on the server's threads, so it must not block.
    pub fn on_secondary_change(&self, wake: impl Fn() + Send + Sync + 'static) {
        self.shared.notifier.on_answer_change(Arc::new(wake));
    }

    /// Stops accepting, and waits for running transfers up to the shutdown timeout.
    pub fn shutdown(&self) {
        *lock(&self.listeners) = Listeners::default();
        let timeout = self.shared.current().limits.shutdown_timeout;
        self.handle.block_on(self.shared.connections.drain(timeout));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

/// The faults in key and certificate files that would keep the server from starting.
pub fn check(settings: &ServeSettings) -> Vec<ServerError> {
    let mut errors = Vec::new();
    for key in &settings.keys {
        if let Err(error) = key.secret() {
            errors.push(error.into());
        }
    }
    if let Some(tls) = &settings.tls
        && let Err(error) = net::tls_config(tls)
    {
        errors.push(error);
    }
    errors
}

impl ServerState {
    fn current(&self) -> Arc<ServingSetup> {
        lock(&self.current).clone()
    }

    fn update(&self, change: impl FnOnce(&mut ServingSetup)) {
        let mut current = lock(&self.current);
        let old = current.clone();
        change(Arc::make_mut(&mut current));
        // Freeing a large version takes a while, so unlock first.
        drop(current);
        drop(old);
    }
}

/// A panic in one task must not stop the others from serving.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A background task that ends when this is dropped.
struct ScopedTask(JoinHandle<()>);

impl ScopedTask {
    fn spawn(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(tokio::spawn(work))
    }

    /// Ends the task, and waits until what it holds has been dropped.
    async fn stop(mut self) {
        self.0.abort();
        let _cancelled = (&mut self.0).await;
    }
}

impl Drop for ScopedTask {
    fn drop(&mut self) {
        self.0.abort();
    }
}

#[derive(Debug, thiserror::Error)]
pub enum ServerError {
    #[error("cannot start the server's threads: {0}")]
    Threads(io::Error),
    #[error("cannot listen on {address}: {cause}{}", listen_remedy(cause))]
    Listen {
        address: SocketAddr,
        cause: io::Error,
    },
    #[error(transparent)]
    Secret(#[from] SecretError),
    #[error("{} contains no {what} in PEM format", path.display())]
    Pem { path: PathBuf, what: &'static str },
    #[error("cannot use {} for TLS: {cause}", path.display())]
    Tls {
        path: PathBuf,
        cause: Box<dyn std::error::Error + Send + Sync>,
    },
}

fn listen_remedy(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::AddrInUse => {
            "; stop the program that listens there, or change the port under [serve]"
        }
        io::ErrorKind::AddrNotAvailable => "; name an address of this machine under [serve]",
        io::ErrorKind::PermissionDenied => "; a port below 1024 needs CAP_NET_BIND_SERVICE",
        _ => "",
    }
}
