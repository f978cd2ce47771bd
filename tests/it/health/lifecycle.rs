//! The domains that wait for a person.

use super::{Fault, METRICS, Watched, run_table};
use crate::harness::peers::{self, Serve};
use crate::harness::{NS, Site};

struct ServedRegistry {
    serve: Serve,
    site: Site,
}

impl Watched for ServedRegistry {
    fn watched(&self) -> (&Site, &Serve) {
        (&self.site, &self.serve)
    }
}

fn start() -> ServedRegistry {
    let site = Site::on_sqlite(&peers::settings(
        "127.0.0.1:0".parse().unwrap(),
        METRICS,
        &[],
    ));
    peers::write_secret(&site);
    site.domains(&format!("one.koeln,ok,{NS},"));
    site.ok("build");
    let serve = Serve::start(&site);
    ServedRegistry { serve, site }
}

#[test]
fn overdue_domains_show_everywhere() {
    run_table(&[
        Fault {
            name: "an application was made long ago",
            code: "review_overdue",
            start,
            inject: |it| {
                drop(
                    it.site
                        .ok("domain create new.koeln --pending --now 2020-01-01"),
                )
            },
            fix: |it| drop(it.site.ok("domain reject new.koeln")),
        },
        Fault {
            name: "another program starts a transfer",
            code: "status_stuck",
            start,
            inject: |it| {
                let sql = "UPDATE domain SET status = 'pendingTransfer', due = 0";
                it.site.sql("registry.db", sql);
            },
            fix: |it| drop(it.site.ok("domain transfer reject one.koeln")),
        },
    ]);
}
