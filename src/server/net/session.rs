//! DNS over TCP (RFC 7766) and TLS: one request after another, each within its time.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;

use super::connections::ConnectionSlot;
use crate::config::serve::ServeLimits;
use crate::server::ServerState;
use crate::server::answer::{
    self, Envelope, MAX_REQUEST, RefusalReason, Requester, Response, TransferKind, Transport,
    ZoneTransfer,
};
use crate::tsig;

/// How long a closing connection is still read from.
const LINGER: Duration = Duration::from_millis(250);

pub async fn listen(listener: TcpListener, transport: Transport, shared: Arc<ServerState>) {
    loop {
        let (stream, peer) = super::accept(&listener).await;
        let current = shared.current();
        let known = current.catalog.knows(peer.ip());
        let limits = current.limits;
        let connections = &shared.connections;
        let Some(slot) = connections.admit(peer.ip(), known, limits.max_connections) else {
            shared
                .stats
                .refused(peer, RefusalReason::Busy, &"a connection");
            continue;
        };
        let session = TcpSession {
            shared: shared.clone(),
            slot,
            peer,
            transport,
            limits,
        };
        tokio::spawn(async move { session.slot.hold(session.open(stream)).await });
        // Lets a displaced connection close, and this one be read, before the next is accepted.
        tokio::task::yield_now().await;
    }
}

struct TcpSession {
    shared: Arc<ServerState>,
    slot: ConnectionSlot,
    peer: SocketAddr,
    transport: Transport,
    limits: ServeLimits,
}

trait DnsStream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send> DnsStream for S {}

impl TcpSession {
    async fn open(&self, mut stream: TcpStream) -> io::Result<()> {
        stream.set_nodelay(true)?;
        // Otherwise the kernel queues megabytes for each client that has stopped reading.
        #[cfg(target_os = "linux")]
        socket2::SockRef::from(&stream).set_tcp_notsent_lowat(512 << 10)?;
        if self.transport == Transport::Tcp {
            self.answer_requests(&mut stream).await?;
            self.wait_until_sent(&stream).await?;
            return close(&mut stream).await;
        }
        let Some(config) = self.shared.current().tls.clone() else {
            return Ok(());
        };
        let handshake = TlsAcceptor::from(config).accept(stream);
        match within(self.limits.idle_timeout, "idle_timeout", handshake).await {
            Ok(mut stream) => {
                self.answer_requests(&mut stream).await?;
                let (tcp, _tls) = stream.get_ref();
                self.wait_until_sent(tcp).await?;
                close(&mut stream).await
            }
            Err(error) => {
                let what = format!("a connection ({error})");
                let stats = &self.shared.stats;
                stats.refused(self.peer, RefusalReason::Handshake, &what);
                Err(error)
            }
        }
    }

    async fn answer_requests(&self, stream: &mut dyn DnsStream) -> io::Result<()> {
        let client = Requester {
            address: self.peer.ip(),
            transport: self.transport,
        };
        loop {
            let request = within(self.limits.idle_timeout, "idle_timeout", self.read(stream));
            let request = tokio::select! {
                biased;
                () = self.slot.draining() => break,
                request = request => request,
            };
            let Ok(request) = request else { break };
            let now = tsig::now();
            let response = answer::respond(&self.shared.current().catalog, &request, client, now);
            match response {
                Response::Silence => break,
                Response::Message(message, refusal) => {
                    self.shared.stats.answered(self.peer, refusal.as_ref());
                    let length = (message.len() as u16).to_be_bytes();
                    self.write(stream, &[&length[..], &message].concat())
                        .await?;
                }
                Response::Transfer(transfer, envelope) => {
                    self.slot.set_transferring(true);
                    self.transfer(stream, transfer, *envelope).await?;
                    self.slot.set_transferring(false);
                }
            }
        }
        Ok(())
    }

    /// Waits until the kernel has sent all that was written. A request that reaches a closed
    /// socket resets the connection, and the kernel then drops the rest of a transfer.
    #[cfg(target_os = "linux")]
    async fn wait_until_sent(&self, stream: &TcpStream) -> io::Result<()> {
        use rustix::event::{PollFd, PollFlags, Timespec, poll};

        // From now on the socket is writable only when nothing is left unsent.
        socket2::SockRef::from(stream).set_tcp_notsent_lowat(1)?;
        // tokio remembers that it was writable, so ask the kernel.
        let is_writable = || {
            let mut sockets = [PollFd::new(stream, PollFlags::OUT)];
            match poll(&mut sockets, Some(&Timespec::default()))? {
                0 => Err(io::ErrorKind::WouldBlock.into()),
                _ => Ok(()),
            }
        };
        let sent = stream.async_io(tokio::io::Interest::WRITABLE, is_writable);
        match within(self.limits.stall_timeout, "stall_timeout", sent).await {
            // After an orderly close, the kernel still tries to deliver the rest.
            Err(error) if error.kind() == io::ErrorKind::TimedOut => Ok(()),
            result => result,
        }
    }

    #[cfg(not(target_os = "linux"))]
    async fn wait_until_sent(&self, _stream: &TcpStream) -> io::Result<()> {
        Ok(())
    }

    async fn read(&self, stream: &mut dyn DnsStream) -> io::Result<Vec<u8>> {
        let length = usize::from(stream.read_u16().await?);
        if length > MAX_REQUEST {
            let what = format!("a request of {length} bytes");
            let stats = &self.shared.stats;
            stats.refused(self.peer, RefusalReason::Malformed, &what);
            return Err(io::ErrorKind::InvalidData.into());
        }
        let mut request = vec![0; length];
        stream.read_exact(&mut request).await?;
        Ok(request)
    }

    async fn write(&self, stream: &mut dyn DnsStream, bytes: &[u8]) -> io::Result<()> {
        let write = async {
            stream.write_all(bytes).await?;
            stream.flush().await
        };
        within(self.limits.stall_timeout, "stall_timeout", write).await
    }

    async fn transfer(
        &self,
        stream: &mut dyn DnsStream,
        mut transfer: ZoneTransfer,
        envelope: Envelope,
    ) -> io::Result<()> {
        let start = Instant::now();
        if transfer.kind() != TransferKind::Axfr {
            transfer = tokio::task::spawn_blocking(|| transfer.condensed()).await?;
        }
        let mut sent = 0;
        let send = async {
            for batch in transfer.batches(envelope, tsig::now) {
                let batch = batch.map_err(io::Error::other)?;
                self.write(stream, &batch).await?;
                sent += batch.len() as u64;
                // A fast client never makes the write wait, and others want their turn.
                tokio::task::yield_now().await;
            }
            Ok(())
        };
        let result = within(self.limits.transfer_timeout, "transfer_timeout", send).await;
        let time = result.as_ref().map(|()| start.elapsed());
        let stats = &self.shared.stats;
        stats.transferred(self.peer, &transfer, sent, time);
        result
    }
}

/// Ends the connection in order. Closing a socket with a request still unread would reset it.
async fn close(stream: &mut dyn DnsStream) -> io::Result<()> {
    within(
        Duration::from_secs(1),
        "closing the connection",
        stream.shutdown(),
    )
    .await?;
    let mut discarded = tokio::io::sink();
    within(
        LINGER,
        "closing the connection",
        tokio::io::copy(stream, &mut discarded),
    )
    .await?;
    Ok(())
}

/// Fails `work` after `time`, with an error that names the setting `name`.
async fn within<T>(
    time: Duration,
    name: &str,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let late = |_| io::Error::new(io::ErrorKind::TimedOut, format!("timed out ({name})"));
    tokio::time::timeout(time, work).await.map_err(late)?
}
