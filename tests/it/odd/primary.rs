//! Knot, NSD and BIND loading the koeln zone file, with the zone statements of the manual.

use std::net::SocketAddr;
use std::process::Command;

use crate::harness::Site;
use crate::harness::page::blocks;
use crate::harness::peers::process::Process;
use crate::harness::peers::{Client, Port, Signal, Software};

const MANUAL: &str = include_str!("../../../docs/operating.md");

/// It lets 127.0.0.1 transfer without a key.
pub struct FilePrimary {
    process: Process,
    port: Port,
    _folder: Site,
}

impl FilePrimary {
    pub fn start(software: Software, site: &Site) -> Self {
        let folder = Site::empty();
        let port = Port::reserve();
        let root = folder.root().display().to_string();
        let number = port.address.port();
        let (line, configuration) = match software {
            Software::Knot => (
                "knotd -c",
                format!(
                    "server:\n  listen: 127.0.0.1@{number}\n  rundir: {root}\n  \
                     udp-workers: 1\n  tcp-workers: 1\n  background-workers: 1\n\
                     log:\n  - target: stderr\n    any: info\n\
                     database:\n  storage: {root}\n\
                     acl:\n  - id: tests\n    address: 127.0.0.1\n    action: transfer\n\
                     zone:\n  - domain: koeln\n    acl: tests\n    {}\n",
                    zone_statement("Knot")
                ),
            ),
            Software::Nsd => (
                "nsd -d -c",
                format!(
                    "server:\n  ip-address: 127.0.0.1@{number}\n  username: \"\"\n  \
                     database: \"\"\n  zonesdir: {root}\n  xfrdir: {root}\n  \
                     pidfile: {root}/pid\n  xfrdfile: {root}/xfrd\n  zonelistfile: {root}/list\n  \
                     rrl-ratelimit: 0\n\
                     remote-control:\n  control-enable: no\n\
                     zone:\n    name: koeln\n    provide-xfr: 127.0.0.1 NOKEY\n    {}\n",
                    zone_statement("NSD")
                ),
            ),
            Software::Bind => (
                "named -g -n 1 -c",
                format!(
                    "options {{ directory \"{root}\"; pid-file none; session-keyfile none;\n\
                     listen-on port {number} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};\n\
                     recursion no; dnssec-validation no; notify no;\n\
                     allow-transfer {{ 127.0.0.1; }}; }};\ncontrols {{ }};\n\
                     zone koeln {{ {} }};\n",
                    zone_statement("BIND")
                ),
            ),
        };
        let configuration = configuration
            .replace("/var/lib/zonegen", &site.root().display().to_string())
            .replace("/var/cache/bind", &root);
        folder.write("conf", configuration);
        let mut words = line.split(' ');
        let mut command = Command::new(words.next().unwrap());
        command.args(words).arg(folder.path("conf"));
        let mut process = Process::start(command.current_dir(folder.root()), Signal::TERM);
        let client = Client::new(port.address);
        process.wait_until("it has the zone", |_| client.serial("koeln").is_some());
        Self {
            process,
            port,
            _folder: folder,
        }
    }

    /// All three read a changed zone file at SIGHUP.
    pub fn reload(&mut self) {
        self.process.signal(Signal::HUP);
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address
    }
}

/// The code block with a server's zone statement, as indented lines.
fn zone_statement(server: &str) -> String {
    let language = server.to_lowercase();
    let mut blocks = blocks(MANUAL).into_iter();
    let block = blocks.find(|block| block.language == language);
    block.unwrap().lines.join("\n    ")
}
