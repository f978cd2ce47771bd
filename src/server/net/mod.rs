//! The listening sockets, and which of them the settings ask for.

mod connections;
mod http;
mod session;
mod tls;

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream, UdpSocket};

use super::answer::{self, Client, MAX_REQUEST, Response, Transport};
use super::{ServerError, Shared, Task, tsig};
use crate::config::serve::ServeSettings;
pub use connections::Connections;
pub use tls::tls_config;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Service {
    Dns,
    Tls,
    Http,
}

/// A service at the address that the settings give, where the port may be 0.
type Endpoint = (Service, SocketAddr);

#[derive(Default)]
pub struct Listeners(HashMap<Endpoint, Vec<Task>>);

/// Each endpoint of some settings, with its sockets if it is new.
pub struct Bound(Vec<(Endpoint, Option<Sockets>)>);

struct Sockets {
    address: SocketAddr,
    tcp: TcpListener,
    udp: Option<UdpSocket>,
}

impl Listeners {
    /// Binds what is new, and leaves what is running alone.
    pub fn bind(&self, settings: &ServeSettings) -> Result<Bound, ServerError> {
        let dns = settings.listen.iter().map(|&at| (Service::Dns, at));
        let tls = settings.tls.iter().flat_map(|tls| &tls.listen);
        let tls = tls.map(|&at| (Service::Tls, at));
        let http = settings.metrics.map(|at| (Service::Http, at));
        let wanted: Vec<Endpoint> = dns.chain(tls).chain(http).collect();
        let mut bound = Vec::new();
        for &endpoint in &wanted {
            let (service, address) = endpoint;
            // `[::]` takes IPv4 too, unless IPv4 has its own address on that port.
            let ipv4_twin = |(_, at): &Endpoint| at.is_ipv4() && at.port() == address.port();
            let only_v6 = address.ip().is_unspecified() && wanted.iter().any(ipv4_twin);
            let is_new = !self.0.contains_key(&endpoint);
            let sockets = is_new.then(|| Sockets::bind(service, address, only_v6));
            let failed = |cause| ServerError::Listen { address, cause };
            bound.push((endpoint, sockets.transpose().map_err(failed)?));
        }
        Ok(Bound(bound))
    }

    /// Starts the new listeners and stops those that are no longer wanted.
    pub fn switch(&mut self, bound: Bound, shared: &Arc<Shared>) {
        let mut old = std::mem::take(&mut self.0);
        for (endpoint, sockets) in bound.0 {
            let tasks = match sockets {
                Some(sockets) => sockets.serve(endpoint.0, shared),
                None => old.remove(&endpoint).unwrap_or_default(),
            };
            self.0.insert(endpoint, tasks);
        }
        for (_, address) in old.keys() {
            tracing::info!("closed {address}");
        }
    }
}

impl Sockets {
    fn bind(service: Service, wanted: SocketAddr, only_v6: bool) -> io::Result<Self> {
        // The port that the system picks for TCP may be taken for UDP.
        let mut tries = if wanted.port() == 0 { 20 } else { 1 };
        loop {
            tries -= 1;
            let tcp = socket(wanted, Type::STREAM, only_v6)?;
            tcp.listen(1024)?;
            let tcp = TcpListener::from_std(tcp.into())?;
            let address = tcp.local_addr()?;
            let udp = (service == Service::Dns)
                .then(|| UdpSocket::from_std(socket(address, Type::DGRAM, only_v6)?.into()));
            match udp.transpose() {
                Err(_) if tries > 0 => {}
                udp => return udp.map(|udp| Self { address, tcp, udp }),
            }
        }
    }

    fn serve(self, service: Service, shared: &Arc<Shared>) -> Vec<Task> {
        let Self { address, tcp, udp } = self;
        let udp = udp.map(|udp| Task::spawn(answer_datagrams(udp, shared.clone())));
        let shared = shared.clone();
        let tcp = match service {
            Service::Dns => {
                tracing::info!("listening on {address} (UDP and TCP)");
                Task::spawn(session::listen(tcp, Transport::Tcp, shared))
            }
            Service::Tls => {
                tracing::info!("listening on {address} (TLS)");
                Task::spawn(session::listen(tcp, Transport::Tls, shared))
            }
            Service::Http => {
                tracing::info!("metrics and health at http://{address}/metrics and /health");
                Task::spawn(http::listen(tcp, shared))
            }
        };
        udp.into_iter().chain([tcp]).collect()
    }
}

fn socket(address: SocketAddr, kind: Type, only_v6: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(only_v6)?;
    }
    // A restart need not wait for old connections. For UDP it would let two servers share a port.
    socket.set_reuse_address(kind == Type::STREAM)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

/// The next connection. Errors such as a lack of file descriptors pass, so it waits them out.
async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => return (stream, canonical(peer)),
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(500)).await;
            }
        }
    }
}

/// An IPv4 client of an IPv6 socket under its own address.
fn canonical(peer: SocketAddr) -> SocketAddr {
    SocketAddr::new(peer.ip().to_canonical(), peer.port())
}

async fn answer_datagrams(socket: UdpSocket, shared: Arc<Shared>) {
    let mut request = vec![0; MAX_REQUEST];
    loop {
        let Ok((length, peer)) = socket.recv_from(&mut request).await else {
            continue;
        };
        let client = Client {
            address: peer.ip(),
            transport: Transport::Udp,
        };
        let request = &request[..length];
        let respond = || answer::respond(&shared.current().catalog, request, client, tsig::now());
        // One task answers all datagrams, so a panic in a decoder must not end it.
        if let Ok(Response::Message(message, refusal)) = catch_unwind(AssertUnwindSafe(respond)) {
            shared.stats.answered(canonical(peer), refusal.as_ref());
            // A datagram that cannot be sent is like one that is lost.
            let _ = socket.send_to(&message, peer).await;
        }
    }
}
