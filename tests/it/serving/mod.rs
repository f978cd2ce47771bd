//! The hidden primary on the network.

mod commands;
pub mod interop;
mod lag;
mod load;
mod namespace;
mod notify;
mod printed;
mod reloads;
mod scale;
mod serials;
mod tls;
mod transfers;
mod validation;
mod wildcard;

use std::net::SocketAddr;
use std::ops::Range;

use crate::harness::peers::{self, Serve};
use crate::harness::{DS, NS, Site};

const ANY_PORT: &str = "127.0.0.1:0";

/// A site that listens on any port, with `serve` as further lines of `[serve]`.
fn site(serve: &str, secondaries: &[SocketAddr]) -> Site {
    let listen = ANY_PORT.parse().unwrap();
    peers::site(&peers::settings(listen, serve, secondaries))
}

/// Registers `dN.koeln` for each number; every fourth has a DS.
fn register(site: &Site, numbers: Range<u32>) {
    let ds = |number| if number % 4 == 0 { DS } else { "" };
    let rows = numbers.map(|n| format!("d{n}.koeln,ok,{NS},{}\n", ds(n)));
    site.domains(&rows.collect::<String>());
}

/// Builds both zones, whether or not a secondary answers, and gives the serial of koeln.
#[track_caller]
fn build(site: &Site) -> u32 {
    let run = site.run("build");
    assert!(matches!(run.code, Some(0 | 4)), "{run:?}");
    site.serial("koeln")
}

/// Builds, and starts `serve`, until it serves both zones.
#[track_caller]
fn serve(site: &Site) -> Serve {
    build(site);
    let serve = Serve::start(site);
    for zone in ["koeln", "cologne"] {
        serve.client().wait_for_serial(zone, |_| true);
    }
    serve
}

/// Registers more domains, and gives the serial under which `serve` then has them.
#[track_caller]
fn publish(site: &Site, serve: &Serve, numbers: Range<u32>) -> u32 {
    let old = serve.client().wait_for_serial("koeln", |_| true);
    register(site, numbers);
    serve.client().wait_for_serial("koeln", |new| new != old)
}
