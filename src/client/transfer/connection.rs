//! One transfer over TCP, into a temporary file.

use std::fs::File;
use std::io::{self, BufReader, ErrorKind, Read, Seek, Write};
use std::net::{IpAddr, SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};
use tracing::debug;

use super::TransferError;
use super::session::TransferSession;
use crate::client::PeerError;
use crate::dns::{Name, text};
use crate::tsig::{self, HmacKey};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// How long the server may send nothing.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);

const TRANSFER_TIMEOUT: Duration = Duration::from_secs(2 * 3600);

pub struct TransferRequest<'a> {
    pub server: SocketAddr,
    /// The address to connect from; `None` leaves it to the system.
    pub source: Option<IpAddr>,
    pub key: Option<&'a HmacKey>,
    pub zone: &'a Name,
}

impl TransferRequest<'_> {
    /// Gives the zone as a master file without a name, one record a line.
    ///
    /// The file keeps a large zone out of memory, and keeps every record from its reader until
    /// the end of the transfer has been checked.
    pub fn run(&self) -> Result<File, TransferError> {
        let started = Instant::now();
        let mut file = tempfile::tempfile().map_err(TransferError::TemporaryFile)?;
        let mut session = TransferSession::new(self.zone, self.key, tsig::now())?;
        let stream = self.send(&session.request).map_err(PeerError::from)?;
        let mut stream = BufReader::new(stream);
        let mut lines = Vec::new();
        while !session.is_closed() {
            if started.elapsed() > TRANSFER_TIMEOUT {
                return Err(TransferError::TooSlow(session.count));
            }
            let message = read_message(&mut stream);
            let message = message.map_err(|cause| broken_off(&cause, session.count))?;
            lines.clear();
            for record in session.receive(&message, tsig::now())? {
                text::write_record(record.view(), &mut lines);
            }
            file.write_all(&lines)
                .map_err(TransferError::TemporaryFile)?;
        }
        file.rewind().map_err(TransferError::TemporaryFile)?;
        debug!(
            zone = %self.zone,
            server = %self.server,
            records = session.count,
            took = ?started.elapsed(),
            "transferred the zone"
        );
        Ok(file)
    }

    fn send(&self, request: &[u8]) -> io::Result<TcpStream> {
        let socket = Socket::new(Domain::for_address(self.server), Type::STREAM, None)?;
        // On a standby the primary's address may be elsewhere; then the system chooses.
        if let Some(source) = self.source
            && let Err(error) = socket.bind(&SocketAddr::new(source, 0).into())
            && error.kind() != ErrorKind::AddrNotAvailable
        {
            return Err(error);
        }
        socket.connect_timeout(&self.server.into(), CONNECT_TIMEOUT)?;
        socket.set_read_timeout(Some(STALL_TIMEOUT))?;
        socket.set_write_timeout(Some(STALL_TIMEOUT))?;
        let mut stream = TcpStream::from(socket);
        // Each message follows its length (RFC 1035 §4.2.2).
        let length = (request.len() as u16).to_be_bytes();
        stream.write_all(&[&length, request].concat())?;
        Ok(stream)
    }
}

fn read_message(stream: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut length = [0; 2];
    stream.read_exact(&mut length)?;
    let mut message = vec![0; u16::from_be_bytes(length).into()];
    stream.read_exact(&mut message)?;
    Ok(message)
}

/// The error for a connection that failed after `count` records.
fn broken_off(cause: &io::Error, count: u64) -> TransferError {
    let is_timeout = matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut);
    match count {
        0 if is_timeout => PeerError::Timeout.into(),
        0 => TransferError::NoAnswer,
        _ if is_timeout => TransferError::TooSlow(count),
        _ => TransferError::CutOff(count),
    }
}
