//! Knot, NSD and BIND, set up for the same work as zonegen.

use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

use crate::harness::Site;
use crate::harness::peers::process::Process;
use crate::harness::peers::{Client, Port, Signal};
use crate::measure::{poll, processor_ticks};
use crate::registry;

/// Knot's settings for zonegen's defaults.
pub const OPT_OUT: &str = "nsec3-opt-out: on";

pub fn print_versions() {
    let site = Site::empty();
    for line in [
        "knotd --version",
        "nsd -v",
        "named -v",
        "nproc",
        "grep -m1 model.name /proc/cpuinfo",
    ] {
        let run = site.tool(line);
        println!(
            "{line}: {}",
            (run.stdout + &run.stderr).lines().next().unwrap()
        );
    }
    println!();
}

/// A folder with the registry's zone as the file `koeln.zone`, which is where the peers start.
pub fn unsigned_zone(site: &Site) -> Site {
    registry::configure(
        site,
        "dnssec = false\nzonemd = false\nserial = \"increment\"",
    );
    site.ok("build");
    let folder = Site::empty();
    std::fs::rename(site.path("zones/koeln.zone"), folder.path("koeln.zone")).unwrap();
    registry::unpublish(site);
    folder
}

/// Writes `knot.conf` for a signing primary, and forgets what an earlier one left.
pub fn configure_knot(folder: &Site, address: SocketAddr, policy: &str, zonemd: bool) {
    let _ = std::fs::remove_dir_all(folder.path("knot"));
    std::fs::create_dir(folder.path("knot")).unwrap();
    let (root, port) = (folder.root().display(), address.port());
    let threads = std::thread::available_parallelism().unwrap();
    let digest = if zonemd { "zonemd-sha384" } else { "none" };
    folder.write(
        "knot.conf",
        format!(
            "server:\n  listen: 127.0.0.1@{port}\n  rundir: {root}/knot\n\
             log:\n  - target: stderr\n    any: warning\n\
             database:\n  storage: {root}/knot\n\
             acl:\n  - id: local\n    address: 127.0.0.1\n    action: update\n\
             policy:\n  - id: signing\n    signing-threads: {threads}\n    nsec3: on\n    \
             nsec3-iterations: 0\n    nsec3-salt-length: 0\n    cds-cdnskey-publish: none\n    {policy}\n\
             zone:\n  - domain: koeln\n    file: {root}/koeln.zone\n    acl: local\n    \
             dnssec-signing: on\n    dnssec-policy: signing\n    zonemd-generate: {digest}\n    \
             zonefile-sync: -1\n    zonefile-load: difference\n    adjust-threads: {threads}\n"
        ),
    );
}

/// A peer that serves the zone.
pub struct Primary {
    pub process: Process,
    pub port: Port,
}

impl Primary {
    pub fn knot(folder: &Site, zonemd: bool) -> Self {
        let port = Port::reserve();
        configure_knot(folder, port.address, OPT_OUT, zonemd);
        Self::start(folder, "knotd", &["-c", "knot.conf"], port)
    }

    /// NSD with the zone file that zonegen wrote in `site`.
    pub fn nsd(site: &Site) -> Self {
        let (port, root) = (Port::reserve(), site.root().display());
        site.write(
            "nsd.conf",
            format!(
                "server:\n  ip-address: 127.0.0.1@{}\n  username: \"\"\n  database: \"\"\n  \
                 zonesdir: {root}\n  xfrdir: {root}\n  pidfile: \"\"\n  xfrdfile: \"\"\n  \
                 zonelistfile: {root}/nsd.list\n  rrl-ratelimit: 0\n\
                 remote-control:\n  control-enable: no\n\
                 zone:\n  name: koeln\n  zonefile: zones/koeln.zone\n  provide-xfr: 127.0.0.1 NOKEY\n",
                port.address.port()
            ),
        );
        Self::start(site, "nsd", &["-d", "-c", "nsd.conf"], port)
    }

    fn start(folder: &Site, program: &str, args: &[&str], port: Port) -> Self {
        let mut command = Command::new(program);
        let mut process =
            Process::start(command.args(args).current_dir(folder.root()), Signal::TERM);
        poll(|| {
            assert!(process.is_running(), "{program} ended");
            Client::new(port.address).serial("koeln").is_some()
        });
        let primary = Self { process, port };
        primary.wait_until_idle();
        primary
    }

    /// Knot goes on working after it has answered, which must not be billed to zonegen.
    pub fn wait_until_idle(&self) {
        let mut before = processor_ticks(self.process.id());
        loop {
            std::thread::sleep(Duration::from_millis(200));
            let after = processor_ticks(self.process.id());
            if after - before <= 1 {
                return;
            }
            before = after;
        }
    }

    pub fn client(&self) -> Client {
        Client::new(self.port.address)
    }
}
