//! Ports that no other test takes, even while their server restarts.

use std::fs::File;
use std::net::{SocketAddr, UdpSocket};

/// A loopback port that is reserved until this is dropped.
pub struct Port {
    pub address: SocketAddr,
    _lock: File,
}

impl Port {
    /// The range lies below the ports that the system hands out to clients, and a file lock
    /// keeps other tests away, in this process or another.
    pub fn reserve() -> Self {
        let user = rustix::process::getuid().as_raw();
        let folder = std::env::temp_dir().join(format!("zonegen-test-ports-{user}"));
        std::fs::create_dir_all(&folder).unwrap();
        let reserve = |port: u16| {
            let lock = File::create(folder.join(port.to_string())).unwrap();
            lock.try_lock().ok()?;
            let address = SocketAddr::from(([127, 0, 0, 1], port));
            is_free(address).then_some(Self {
                address,
                _lock: lock,
            })
        };
        // A random port, so that late packets for an earlier test do not arrive.
        let mut ports = (0..1000).map(|_| fastrand::u16(21_000..23_000));
        ports.find_map(reserve).expect("no port is free")
    }
}

fn is_free(address: SocketAddr) -> bool {
    use socket2::{Domain, Socket, Type};
    let tcp = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    tcp.set_reuse_address(true).unwrap();
    tcp.bind(&address.into()).is_ok() && UdpSocket::bind(address).is_ok()
}
