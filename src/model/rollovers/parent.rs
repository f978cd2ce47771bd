//! The parent zone's server, which answers for the DS set over TCP on loopback.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use hickory_proto::op::{Message, MessageType};
use hickory_proto::rr::rdata::{NULL, SOA};
use hickory_proto::rr::{Name, RData, Record, RecordType};

use crate::dns::Ds;
use crate::sync::lock;

/// Also the TTL of the answer that there is no DS.
pub const DS_TTL: u32 = 86_400;

pub struct ModelParent {
    pub address: SocketAddr,
    ds: Arc<Mutex<Option<Ds>>>,
}

impl ModelParent {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let ds = Arc::new(Mutex::new(None));
        let served = Arc::clone(&ds);
        std::thread::spawn(move || {
            // A connection without a question ends the server.
            for stream in listener.incoming() {
                let Some(request) = read_request(stream.as_ref().unwrap()) else {
                    return;
                };
                let response = answer(&request, lock(&served).as_ref());
                let length = (response.len() as u16).to_be_bytes();
                // zonegen may have given up waiting on a busy machine.
                let _: io::Result<()> = stream
                    .unwrap()
                    .write_all(&[&length, &response[..]].concat());
            }
        });
        Self { address, ds }
    }

    pub fn ds(&self) -> Option<Ds> {
        lock(&self.ds).clone()
    }

    pub fn set_ds(&self, ds: Option<Ds>) {
        *lock(&self.ds) = ds;
    }
}

impl Drop for ModelParent {
    fn drop(&mut self) {
        let _ = TcpStream::connect(self.address);
    }
}

fn read_request(mut stream: &TcpStream) -> Option<Vec<u8>> {
    let mut length = [0; 2];
    stream.read_exact(&mut length).ok()?;
    let mut request = vec![0; u16::from_be_bytes(length).into()];
    stream.read_exact(&mut request).ok()?;
    Some(request)
}

fn answer(request: &[u8], ds: Option<&Ds>) -> Vec<u8> {
    let mut message = Message::from_vec(request).unwrap();
    message.metadata.message_type = MessageType::Response;
    message.metadata.authoritative = true;
    if let Some(ds) = ds {
        let owner = message.queries[0].name.clone();
        let data = RData::Unknown {
            code: RecordType::DS,
            rdata: NULL::with(ds.rdata().to_vec()),
        };
        message.add_answer(Record::from_rdata(owner, DS_TTL, data));
    } else {
        let soa = SOA::new(Name::root(), Name::root(), 1, 1, 1, 1, DS_TTL);
        message.add_authority(Record::from_rdata(Name::root(), DS_TTL, RData::SOA(soa)));
    }
    message.to_vec().unwrap()
}
