//! Running beside another primary: `axfr://` sources, `diff --against`, `fetch`, and the cutover.

mod against;
mod cutover;
mod fetch;
mod groups;
mod sources;

use crate::harness::peers::{self, Serve};
use crate::harness::{DS, NS, Site};

/// Rows for `dN.koeln`; every fourth has a DS.
fn rows(count: u32) -> String {
    let ds = |number| if number % 4 == 0 { DS } else { "" };
    let rows = (0..count).map(|n| format!("d{n}.koeln,ok,{NS},{}\n", ds(n)));
    rows.collect()
}

/// A primary that gives koeln to 127.0.0.1 with the key `xfr`.
struct Primary {
    serve: Serve,
    site: Site,
}

impl Primary {
    fn start(domains: u32) -> Self {
        let listen = "127.0.0.1:0".parse().unwrap();
        let site = peers::site(&peers::settings(listen, "follow_store = false", &[]));
        site.domains(&rows(domains));
        site.ok("build");
        let serve = Serve::start(&site);
        serve.client().wait_for_serial("koeln", |_| true);
        Self { serve, site }
    }

    fn url(&self) -> String {
        format!("axfr://xfr@{}/koeln", self.serve.address)
    }
}
