//! Transfers, and how soon a secondary follows.

use std::io::{BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::RecordType;

use crate::harness::Site;
use crate::harness::peers::{self, Client, Port, Secondary, Serve, Software, question};
use crate::measure::{Megabytes, Seconds, poll, quantile, timed};
use crate::peers::Primary;
use crate::registry::{self, NewDomain, REAL_SIZE, Registry};
use crate::table::Table;
use crate::writer::Writer;

/// Starts `serve` on what is published, and gives the time until it answers.
pub fn serve(
    site: &Site,
    settings: &str,
    port: &Port,
    secondaries: &[SocketAddr],
) -> (Serve, Seconds) {
    let open = "[[secondary]]\nnetwork = \"127.0.0.0/8\"\n";
    let primary = peers::settings(port.address, "", secondaries);
    registry::configure(site, &format!("{settings}\n{primary}{open}"));
    peers::write_secret(site);
    // No secondary runs yet, so its NOTIFY may fail.
    assert!(matches!(site.run("build").code, Some(0 | 4)));
    let start = Instant::now();
    let serve = Serve::start(site);
    poll(|| serve.client().serial("koeln").is_some());
    (serve, Seconds(start.elapsed().as_secs_f64()))
}

/// Reads an AXFR of so many records without decoding it, and gives its size.
fn drain(server: SocketAddr, records: usize) -> Megabytes {
    let request = question("koeln", RecordType::AXFR).to_vec().unwrap();
    let mut stream = TcpStream::connect(server).unwrap();
    stream
        .write_all(&[&(request.len() as u16).to_be_bytes()[..], &request].concat())
        .unwrap();
    let mut stream = BufReader::with_capacity(1 << 18, stream);
    let (mut message, mut seen, mut bytes) = (vec![0; 1 << 16], 0, 0);
    while seen < records {
        stream.read_exact(&mut message[..2]).unwrap();
        let length = usize::from(u16::from_be_bytes([message[0], message[1]]));
        stream.read_exact(&mut message[..length]).unwrap();
        assert_eq!(message[3] & 0xf, 0, "the transfer failed");
        seen += usize::from(u16::from_be_bytes([message[6], message[7]]));
        bytes += 2 + length;
    }
    assert_eq!(seen, records);
    Megabytes(bytes as f64 / 1e6)
}

pub fn transfer(table: &Table, site: &Site) {
    let (mut server, _) = serve(site, "", &Port::reserve(), &[]);
    let (nsd, records) = (
        Primary::nsd(site),
        site.read("zones/koeln.zone").lines().count() + 1,
    );
    let ours = server.address;
    let theirs = nsd.port.address;
    let sizes = [(drain(ours, records), drain(theirs, records))];
    let time = |address| timed(|| _ = drain(address, records));
    let times = (0..table.short_rounds()).map(|_| (time(ours), time(theirs)));
    table.row("AXFR on loopback", "NSD", times);
    table.row("Its size", "NSD", sizes);
    server.stop();
}

pub fn stream(table: &Table, site: &Site, zonemd: bool) {
    const RATE: u32 = 200;
    const CHANGES: usize = 60 * RATE as usize;
    let (primary, port) = (Port::reserve(), Port::reserve());
    let (mut server, _) = serve(
        site,
        &format!("zonemd = {zonemd}"),
        &primary,
        &[port.address],
    );
    let options = if zonemd { "--verify-zonemd" } else { "" };
    let knot = Secondary::start_with(Software::Knot, site, port.address, options);
    poll(|| knot.client().serial("koeln").is_some());
    let series = if zonemd { "with" } else { "without" };
    let (sender, commits) = std::sync::mpsc::channel();
    let lags: Vec<_> = std::thread::scope(|scope| {
        scope.spawn(move || {
            let (mut writer, start) = (Writer::new(site), Instant::now());
            for number in 0..CHANGES {
                let due = start + Duration::from_secs(number as u64) / RATE;
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                writer.commit(&NewDomain::new(series, number).sql());
                sender.send((number, Instant::now())).unwrap();
            }
        });
        let lag = |(number, committed): (usize, Instant)| {
            let name = NewDomain::new(series, number).name;
            poll(|| has_code(&knot.client(), &name, ResponseCode::NoError));
            Seconds(committed.elapsed().as_secs_f64())
        };
        commits.into_iter().map(lag).collect()
    });
    let work =
        format!("200 changes a second {series} ZONEMD, from commit until a Knot secondary answers");
    table.alone(
        &format!("{work}: median"),
        [quantile(lags.iter().copied(), 0.5)],
    );
    table.alone("The same: 99th percentile", [quantile(lags, 0.99)]);
    server.stop();
}

fn has_code(client: &Client, name: &str, code: ResponseCode) -> bool {
    let answer = client.udp(question(name, RecordType::NS));
    answer.is_ok_and(|answer| answer.response_code == code)
}

pub fn holds(table: &Table) {
    const HOLDS: usize = 101;
    let registry = Registry::new(REAL_SIZE, false);
    let site = registry.site("");
    registry.import(&site);
    let domains: Vec<_> = (0..HOLDS).map(|n| NewDomain::new("hold", n)).collect();
    Writer::new(&site).commit(&domains.iter().map(NewDomain::sql).collect::<String>());
    let primary = Port::reserve();
    let port = Port::reserve();
    let (mut server, _) = serve(&site, "", &primary, &[port.address]);
    let knot = Secondary::start_with(Software::Knot, &site, port.address, "");
    let client = knot.client();
    let mut times = Vec::new();
    for NewDomain { name, .. } in &domains {
        poll(|| has_code(&client, name, ResponseCode::NoError));
        // Knot may put off a transfer until a second after its last one. The rest of the pause is
        // random, so that holds fall anywhere between the servers' timers.
        std::thread::sleep(Duration::from_millis(fastrand::u64(1200..1600)));
        times.push(std::thread::scope(|scope| {
            timed(|| {
                scope.spawn(|| site.ok(&format!("domain update {name} --add-status serverHold")));
                poll(|| has_code(&client, name, ResponseCode::NXDomain));
            })
        }));
    }
    let work = format!(
        "A hold in {REAL_SIZE} domains, from the command until a Knot secondary says NXDOMAIN"
    );
    table.alone(&format!("{work}: median"), times.iter().copied());
    table.alone("The same: 99th percentile", [quantile(times, 0.99)]);
    server.stop();
}
