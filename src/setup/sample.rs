//! A made-up registry. Each domain follows from its number, so every demo has the same ones.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use jiff::{SignedDuration, Timestamp};

use crate::dns::{Ds, Name, NameError};
use crate::registry::{Domain, Host, Registration, Status};

/// What is special about a domain.
#[derive(Clone, Copy)]
enum SampleKind {
    Plain,
    Signed,
    /// Its nameservers lie below it, and need glue.
    OwnHosts,
    /// It uses the nameservers of the zone's first domain with its own.
    SiblingHosts,
    With(&'static [Status]),
    Nameservers(usize),
}

const DELETED: &[Status] = &[Status::PendingDelete, Status::RedemptionPeriod];

/// The first domains of each zone: one of each kind, under a name that the docs can use.
const SHOWCASE: [(&str, SampleKind); 13] = [
    ("müller", SampleKind::Plain),
    ("dom", SampleKind::Signed),
    ("rheinhosting", SampleKind::OwnHosts),
    ("brauhaus", SampleKind::SiblingHosts),
    ("straße", SampleKind::Plain),
    ("strasse", SampleKind::Plain),
    ("gesperrt", SampleKind::With(&[Status::ServerHold])),
    ("unbezahlt", SampleKind::With(&[Status::ClientHold])),
    ("gelöscht", SampleKind::With(DELETED)),
    ("beantragt", SampleKind::With(&[Status::PendingCreate])),
    ("geparkt", SampleKind::Nameservers(0)),
    ("einsam", SampleKind::Nameservers(1)),
    ("überfüllt", SampleKind::Nameservers(14)),
];

const TRADES: &str = "apotheke architekt atelier autohaus bäckerei blumen buchladen büro café chor \
    dachdecker druckerei eisdiele fahrrad fotograf friseur galerie garten hotel imbiss immobilien \
    kanzlei karneval kino kiosk kita maler markt metzgerei mode musik optiker pflege praxis reisen \
    schreiner schule sport taxi theater umzug verein weinhandel werkstatt yoga";

const PLACES: &str = "altstadt bayenthal bickendorf braunsfeld brück buchheim chorweiler dellbrück \
    deutz ehrenfeld eigelstein flittard godorf holweide junkersdorf kalk klettenberg lindenthal \
    longerich marienburg mauenheim merheim mülheim neustadt niehl nippes ossendorf ostheim pesch \
    poll porz raderberg rath riehl rodenkirchen stammheim sülz vingst weiden zollstock";

pub struct SampleZone {
    origin: &'static str,
    pub now: Timestamp,
    trades: Vec<&'static str>,
    places: Vec<&'static str>,
}

impl SampleZone {
    pub fn new(origin: &'static str, now: Timestamp) -> Self {
        Self {
            origin,
            now,
            trades: TRADES.split_whitespace().collect(),
            places: PLACES.split_whitespace().collect(),
        }
    }

    /// After the showcase come all pairs of a trade and a place, then the same with `-2`, and so on.
    fn name(&self, number: usize) -> Result<Name, NameError> {
        let trade = self.trades[number % self.trades.len()];
        let place = self.places[number / self.trades.len() % self.places.len()];
        let round = 1 + number / (self.trades.len() * self.places.len());
        let label = match SHOWCASE.get(number) {
            Some(&(label, _)) => label.to_owned(),
            None if round == 1 => format!("{trade}-{place}"),
            None => format!("{trade}-{place}-{round}"),
        };
        format!("{label}.{}", self.origin).parse()
    }

    /// The domain with this number, and the hosts below it.
    pub fn entry(&self, number: usize) -> Result<(Registration, Vec<Host>), NameError> {
        // The two origins differ in length, which gives each zone seeds of its own.
        let seed = number as u64 ^ ((self.origin.len() as u64) << 40);
        let mut random = fastrand::Rng::with_seed(seed);
        let kind = match SHOWCASE.get(number) {
            Some(&(_, kind)) => kind,
            None => random_kind(&mut random),
        };
        let mut domain = Domain::new(self.name(number)?);
        domain.nameservers = match kind {
            SampleKind::OwnHosts => nameservers(2, &domain.name.to_string())?,
            SampleKind::SiblingHosts => nameservers(2, &format!("rheinhosting.{}", self.origin))?,
            SampleKind::Nameservers(count) => nameservers(count, "hosting-1.example")?,
            SampleKind::Plain | SampleKind::Signed | SampleKind::With(_) => {
                let count = if random.usize(..10) < 7 { 2 } else { 3 };
                nameservers(count, &format!("hosting-{}.example", 1 + random.u32(..40)))?
            }
        };
        let mut hosts = Vec::new();
        match kind {
            SampleKind::With(statuses) => domain.statuses = statuses.iter().copied().collect(),
            SampleKind::Signed => domain.ds.push(random_ds(&mut random)),
            SampleKind::OwnHosts => {
                for name in &domain.nameservers {
                    hosts.push(random_host(name, &mut random));
                }
            }
            SampleKind::Plain | SampleKind::SiblingHosts | SampleKind::Nameservers(_) => {}
        }
        let in_days = |days: i64| self.now + SignedDuration::from_hours(24 * days);
        let days_left = random.i64(30..270);
        let years = random.i64(1..10);
        let mut created = in_days(days_left - 365 * years);
        let mut expires = in_days(days_left);
        if domain.statuses.contains(Status::PendingCreate) {
            // The review of an older application would be overdue from the start.
            created = self.now;
            expires = in_days(365);
        }
        let registration = Registration {
            domain,
            registrar: Some(format!("registrar-{}", 1 + random.u32(..12))),
            created: Some(created),
            expires: Some(expires),
        };
        Ok((registration, hosts))
    }
}

/// `ns1`, `ns2` and so on, below `provider`.
fn nameservers(count: usize, provider: &str) -> Result<Vec<Name>, NameError> {
    (1..=count)
        .map(|n| Name::from_ascii(&format!("ns{n}.{provider}")))
        .collect()
}

fn random_ds(random: &mut fastrand::Rng) -> Ds {
    // Two bytes of key tag, the algorithm (ECDSA P-256), the digest type (SHA-256), the digest.
    let mut rdata = [0; 36];
    random.fill(&mut rdata);
    rdata[2] = 13;
    rdata[3] = 2;
    Ds::from_rdata(&rdata).expect("a SHA-256 digest has 32 bytes")
}

/// With addresses from the ranges that are reserved for documentation.
fn random_host(name: &Name, random: &mut fastrand::Rng) -> Host {
    let v4 = Ipv4Addr::new(203, 0, 113, random.u8(1..255));
    let v6 = Ipv6Addr::new(0x2001, 0xdb8, random.u16(..), 0, 0, 0, 0, 0x53);
    Host {
        name: name.clone(),
        addresses: vec![IpAddr::V4(v4), IpAddr::V6(v6)],
    }
}

fn random_kind(random: &mut fastrand::Rng) -> SampleKind {
    match random.u32(..1000) {
        0..20 => SampleKind::Signed,
        20..30 => SampleKind::OwnHosts,
        30..40 => SampleKind::SiblingHosts,
        40..42 => SampleKind::With(&[Status::ServerHold]),
        42..46 => SampleKind::With(&[Status::ClientHold]),
        46..52 => SampleKind::With(DELETED),
        52..64 => SampleKind::Nameservers(0),
        64..300 => SampleKind::With(&[Status::ClientTransferProhibited]),
        _ => SampleKind::Plain,
    }
}
