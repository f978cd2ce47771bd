//! One change under `serve`, beside Knot's dynamic update.

use std::time::Instant;

use hickory_proto::op::{OpCode, ResponseCode};
use hickory_proto::rr::rdata::NS;
use hickory_proto::rr::{Name, RData, Record, RecordType};

use crate::harness::peers::{Client, Port, Serve, question};
use crate::harness::{self, Site, wait_for};
use crate::measure::{Seconds, peak_memory, poll};
use crate::peers::Primary;
use crate::registry::NewDomain;
use crate::serving::serve;
use crate::table::Table;
use crate::writer::Writer;

/// The time from the instant that `change` gives until the server has a new serial.
pub fn until_served(client: &Client, change: impl FnOnce() -> Instant) -> Seconds {
    let old = client.serial("koeln");
    let start = change();
    poll(|| client.serial("koeln") != old);
    Seconds(start.elapsed().as_secs_f64())
}

fn knot_update(knot: &Primary, domain: &NewDomain) -> Seconds {
    let mut update = question("koeln", RecordType::SOA);
    update.metadata.op_code = OpCode::Update;
    let name = |text: &str| Name::from_ascii(format!("{text}.")).unwrap();
    for host in harness::NS.split(' ') {
        let rdata = RData::NS(NS(name(host)));
        update.add_authority(Record::from_rdata(name(&domain.name), 14400, rdata));
    }
    let mut connection = knot.client().connect();
    let time = until_served(&knot.client(), || {
        connection.send(update);
        Instant::now()
    });
    assert_eq!(connection.receive().response_code, ResponseCode::NoError);
    knot.wait_until_idle();
    time
}

fn one_change(site: &Site, serve: &Serve, writer: &mut Writer, domain: &NewDomain) -> Seconds {
    let time = until_served(&serve.client(), || {
        writer.commit(&domain.sql());
        Instant::now()
    });
    // The next change, here or at Knot, meets a machine at rest.
    let served = serve.client().serial("koeln").unwrap();
    wait_for("the files", || {
        site.read("state/koeln.files.json")
            .contains(&format!("\"hook\":{served}"))
    });
    time
}

/// The times of zonegen and Knot for the same new domains, none of which has a DS.
fn in_turn(
    table: &Table,
    site: &Site,
    server: &Serve,
    knot: &Primary,
    series: &str,
) -> Vec<(Seconds, Seconds)> {
    let mut writer = Writer::new(site);
    let mut times = Vec::new();
    for round in 0..=2 * table.rounds {
        let domain = NewDomain::new(series, 4 * round + 1);
        let ours = one_change(site, server, &mut writer, &domain);
        times.push((ours, knot_update(knot, &domain)));
    }
    times
}

pub fn single_changes(table: &Table, site: &Site, unsigned: &Site) {
    const UPDATE: &str = "knotd, dynamic update";
    let port = Port::reserve();
    let knot = Primary::knot(unsigned, true);
    let knot_memory = peak_memory(knot.process.id());
    let (mut server, start) = serve(site, "", &port, &[]);
    table.alone("Start of `serve`, until it answers", [start]);
    let times = in_turn(table, site, &server, &knot, "digest");
    table.row(
        "One change under `serve`, from commit until served",
        UPDATE,
        times,
    );
    let memory = (peak_memory(server.id()), knot_memory);
    table.row("Peak memory of `serve`", "knotd, once loaded", [memory]);
    server.stop();
    drop(knot);

    let knot = Primary::knot(unsigned, false);
    let (mut server, _) = serve(site, "zonemd = false", &port, &[]);
    let times = in_turn(table, site, &server, &knot, "bare");
    table.row("One change without ZONEMD", UPDATE, times);
    server.stop();
}
