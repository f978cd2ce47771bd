//! A made-up registry. Each domain follows from its number, so every demo has the same ones.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use jiff::{SignedDuration, Timestamp};

use crate::dns::{Ds, Name, NameError};
use crate::registry::{Domain, Host, Registration, Status};

/// What is special about a domain.
#[derive(Clone, Copy)]
enum Case {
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
const SHOWCASE: [(&str, Case); 13] = [
    ("müller", Case::Plain),
    ("dom", Case::Signed),
    ("rheinhosting", Case::OwnHosts),
    ("brauhaus", Case::SiblingHosts),
    ("straße", Case::Plain),
    ("strasse", Case::Plain),
    ("gesperrt", Case::With(&[Status::ServerHold])),
    ("unbezahlt", Case::With(&[Status::ClientHold])),
    ("gelöscht", Case::With(DELETED)),
    ("beantragt", Case::With(&[Status::PendingCreate])),
    ("geparkt", Case::Nameservers(0)),
    ("einsam", Case::Nameservers(1)),
    ("überfüllt", Case::Nameservers(14)),
];

const TRADES: &str = "apotheke architekt atelier autohaus bäckerei blumen buchladen büro café chor \
    dachdecker druckerei eisdiele fahrrad fotograf friseur galerie garten hotel imbiss immobilien \
    kanzlei karneval kino kiosk kita maler markt metzgerei mode musik optiker pflege praxis reisen \
    schreiner schule sport taxi theater umzug verein weinhandel werkstatt yoga";

const PLACES: &str = "altstadt bayenthal bickendorf braunsfeld brück buchheim chorweiler dellbrück \
    deutz ehrenfeld eigelstein flittard godorf holweide junkersdorf kalk klettenberg lindenthal \
    longerich marienburg mauenheim merheim mülheim neustadt niehl nippes ossendorf ostheim pesch \
    poll porz raderberg rath riehl rodenkirchen stammheim sülz vingst weiden zollstock";

pub struct Sample {
    origin: &'static str,
    now: Timestamp,
    trades: Vec<&'static str>,
    places: Vec<&'static str>,
}

impl Sample {
    pub fn new(origin: &'static str, now: Timestamp) -> Self {
        Self {
            origin,
            now,
            trades: TRADES.split_whitespace().collect(),
            places: PLACES.split_whitespace().collect(),
        }
    }

    pub fn name(&self, number: usize) -> Result<Name, NameError> {
        let (trades, places) = (self.trades.len(), self.places.len());
        let (trade, place) = (
            self.trades[number % trades],
            self.places[number / trades % places],
        );
        let label = match (SHOWCASE.get(number), number / (trades * places)) {
            (Some(&(label, _)), _) => label.to_owned(),
            (None, 0) => format!("{trade}-{place}"),
            (None, round) => format!("{trade}-{place}-{}", round + 1),
        };
        format!("{label}.{}", self.origin).parse()
    }

    /// The domain with this number, and the hosts below it.
    pub fn entry(&self, number: usize) -> Result<(Registration, Vec<Host>), NameError> {
        let mut random = fastrand::Rng::with_seed(number as u64 ^ (self.origin.len() as u64) << 40);
        let case = SHOWCASE
            .get(number)
            .map_or_else(|| random_case(&mut random), |&(_, case)| case);
        let mut domain = Domain::new(self.name(number)?);
        let (count, provider) = match case {
            Case::OwnHosts => (2, domain.name.to_string()),
            Case::SiblingHosts => (2, format!("rheinhosting.{}", self.origin)),
            Case::Nameservers(count) => (count, "hosting-1.example".to_owned()),
            _ => (
                2 + random.usize(..10) / 7,
                format!("hosting-{}.example", 1 + random.u32(..40)),
            ),
        };
        let nameservers = (1..=count).map(|n| Name::from_ascii(&format!("ns{n}.{provider}")));
        domain.nameservers = nameservers.collect::<Result<_, _>>()?;
        let mut hosts = Vec::new();
        match case {
            Case::With(statuses) => domain.statuses = statuses.iter().copied().collect(),
            Case::Signed => {
                let mut rdata = [13; 36];
                random.fill(&mut rdata);
                rdata[2..4].copy_from_slice(&[13, 2]);
                domain.ds.extend(Ds::from_rdata(&rdata));
            }
            Case::OwnHosts => hosts.extend(domain.nameservers.iter().map(|name| Host {
                name: name.clone(),
                addresses: vec![
                    IpAddr::V4(Ipv4Addr::new(203, 0, 113, random.u8(1..255))),
                    IpAddr::V6(Ipv6Addr::new(
                        0x2001,
                        0xdb8,
                        random.u16(..),
                        0,
                        0,
                        0,
                        0,
                        0x53,
                    )),
                ],
            })),
            _ => {}
        }
        let days = |days: i64| self.now + SignedDuration::from_hours(24 * days);
        let (left, years) = (random.i64(30..270), random.i64(1..10));
        let registration = Registration {
            domain,
            registrar: Some(format!("registrar-{}", 1 + random.u32(..12))),
            created: Some(days(left - 365 * years)),
            expires: Some(days(left)),
        };
        Ok((registration, hosts))
    }
}

fn random_case(random: &mut fastrand::Rng) -> Case {
    match random.u32(..1000) {
        0..20 => Case::Signed,
        20..30 => Case::OwnHosts,
        30..40 => Case::SiblingHosts,
        40..42 => Case::With(&[Status::ServerHold]),
        42..46 => Case::With(&[Status::ClientHold]),
        46..52 => Case::With(DELETED),
        52..64 => Case::Nameservers(0),
        64..300 => Case::With(&[Status::ClientTransferProhibited]),
        _ => Case::Plain,
    }
}
