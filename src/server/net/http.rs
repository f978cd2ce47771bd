//! `/metrics` and `/health`. Two fixed pages, one request a connection: too little for a library.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

use super::Connections;
use crate::server::Shared;
use crate::server::metrics::Exposition;

const MAX_CONNECTIONS: usize = 32;
const MAX_HEAD_BYTES: u64 = 16 << 10;
const TIMEOUT: Duration = Duration::from_secs(10);

pub async fn listen(listener: TcpListener, shared: Arc<Shared>) {
    let connections = Connections::default();
    loop {
        let (stream, peer) = super::accept(&listener).await;
        if let Some(slot) = connections.admit(peer.ip(), false, MAX_CONNECTIONS) {
            let work = tokio::time::timeout(TIMEOUT, exchange(stream, shared.clone()));
            tokio::spawn(async move { slot.hold(work).await });
        }
        tokio::task::yield_now().await;
    }
}

async fn exchange(mut stream: TcpStream, shared: Arc<Shared>) -> io::Result<()> {
    let mut lines = BufReader::new((&mut stream).take(MAX_HEAD_BYTES)).lines();
    let request = lines.next_line().await?.unwrap_or_default();
    while lines.next_line().await?.is_some_and(|l| !l.is_empty()) {}
    // The owner's health check may wait for a lock.
    let response = tokio::task::spawn_blocking(move || respond(&request, &shared)).await?;
    stream.write_all(response.as_bytes()).await?;
    stream.shutdown().await
}

fn respond(request: &str, shared: &Shared) -> String {
    let mut words = request.split([' ', '?']);
    let (method, path) = (words.next(), words.next());
    let (status, body) = match (method, path) {
        (Some("GET" | "HEAD"), Some("/metrics")) => ("200 OK", metrics(shared)),
        (Some("GET" | "HEAD"), Some("/health")) => health(shared),
        (Some("GET" | "HEAD"), _) => ("404 Not Found", "try /metrics or /health\n".into()),
        _ => ("405 Method Not Allowed", "use GET\n".into()),
    };
    format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if method == Some("HEAD") { "" } else { &body },
    )
}

fn health(shared: &Shared) -> (&'static str, String) {
    let mut problems = (shared.health)().problems;
    let current = shared.current();
    let not_ready = current.catalog.not_ready();
    problems.extend(not_ready.map(|zone| format!("{zone}: not served yet")));
    match problems.is_empty() {
        true => ("200 OK", "ok\n".into()),
        false => ("503 Service Unavailable", problems.join("\n") + "\n"),
    }
}

fn metrics(shared: &Shared) -> String {
    let mut text = Exposition::default();
    let (open, transferring) = shared.connections.counts();
    text.gauge("zonegen_connections", "Open TCP and TLS connections")
        .sample(&[], open);
    text.gauge("zonegen_transfers_running", "Transfers in progress")
        .sample(&[], transferring);
    shared.stats.write(&mut text);
    shared.announcer.write(&mut text);
    text.finish() + &(shared.health)().metrics
}
