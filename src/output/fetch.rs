//! Fetches a zone back from a secondary into its zone file, where it stands in for a lost journal.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use super::files::ZoneFiles;
use crate::client;
use crate::config::serve::Secondary;
use crate::config::{Settings, ZoneSettings};
use crate::dns::{Name, Rtype, Serial, Soa, text};
use crate::dnssec;
use crate::files::{FileError, NewFile, Readers};
use crate::input::{self, InputError};
use crate::zone::Version;

pub struct FetchedZone {
    pub version: Version,
    pub secondary: SocketAddr,
    pub path: PathBuf,
    /// About the secondaries that could not be asked, or gave no zone.
    pub warnings: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum FetchError {
    #[error("the settings have no [[secondary]] with an address for this zone; add one")]
    NoSecondaries,
    #[error("{0} is not a secondary of this zone; give an address of a [[secondary]]")]
    NotASecondary(SocketAddr),
    #[error("no secondary sent the newest version of the zone, so nothing was written: {}", .0.join("; "))]
    NoneGaveIt(Vec<String>),
    #[error(
        "{} has serial {own}, which is newer than the secondary's serial {fetched}, so the file \
         is kept. If the file is damaged, move it to another folder and run `zonegen fetch` again",
        path.display()
    )]
    FileIsNewer {
        path: PathBuf,
        own: Serial,
        fetched: Serial,
    },
    #[error(transparent)]
    File(#[from] FileError),
}

impl FetchError {
    pub fn is_refusal(&self) -> bool {
        matches!(
            self,
            Self::NoSecondaries | Self::NotASecondary(_) | Self::FileIsNewer { .. }
        )
    }
}

/// Why one secondary's copy is not taken.
#[derive(Debug, thiserror::Error)]
enum CopyError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("the zone at {0} is damaged: its ZONEMD does not match")]
    Damaged(SocketAddr),
}

/// Takes the newest version that the secondaries have, or that of the `chosen` one. Port 0 in
/// `chosen` stands for any port.
pub fn fetch_zone(
    settings: &Settings,
    zone: &ZoneSettings,
    chosen: Option<SocketAddr>,
) -> Result<FetchedZone, FetchError> {
    let mut warnings = Vec::new();
    let candidates = match chosen {
        Some(address) => secondaries_at(settings, &zone.origin, address)?,
        None => newest_secondaries(settings, &zone.origin, &mut warnings)?,
    };
    for secondary in candidates {
        match read_copy(secondary, &zone.origin) {
            Ok(version) => {
                return Ok(FetchedZone {
                    path: write(settings, zone, &version)?,
                    version,
                    secondary: secondary.address,
                    warnings,
                });
            }
            Err(error) => warnings.push(error.to_string()),
        }
    }
    Err(FetchError::NoneGaveIt(warnings))
}

fn secondaries_at<'a>(
    settings: &'a Settings,
    origin: &'a Name,
    address: SocketAddr,
) -> Result<Vec<&'a Secondary>, FetchError> {
    let mut found: Vec<_> = settings.serve.secondaries_of(origin).collect();
    found.retain(|it| {
        it.address == address || address.port() == 0 && it.address.ip() == address.ip()
    });
    if found.is_empty() {
        return Err(FetchError::NotASecondary(address));
    }
    Ok(found)
}

/// An older version is no stand-in for a newer one that has gone out, so its holders are left out.
fn newest_secondaries<'a>(
    settings: &'a Settings,
    origin: &'a Name,
    warnings: &mut Vec<String>,
) -> Result<Vec<&'a Secondary>, FetchError> {
    let answers = client::query_soas(&settings.serve, std::slice::from_ref(origin));
    if answers.is_empty() {
        return Err(FetchError::NoSecondaries);
    }
    // The answers are in the order of the settings.
    let mut serials = Vec::new();
    for (secondary, answer) in settings.serve.secondaries_of(origin).zip(answers) {
        match answer.result {
            Ok(soa) => serials.push((secondary, soa.serial)),
            Err(error) => {
                warnings.push(format!(
                    "cannot get the serial from {}: {error}",
                    answer.secondary
                ));
            }
        }
    }
    let newest = serials
        .iter()
        .map(|&(_, serial)| serial)
        .reduce(Serial::or_newer);
    serials.retain(|&(_, serial)| Some(serial) == newest);
    Ok(serials
        .into_iter()
        .map(|(secondary, _)| secondary)
        .collect())
}

fn read_copy(secondary: &Secondary, origin: &Name) -> Result<Version, CopyError> {
    let file = input::read_version(client::open_secondary(secondary, origin)?)?;
    match file.version {
        Some(version) if !dnssec::has_wrong_digest(&version) => Ok(version),
        _ => Err(CopyError::Damaged(secondary.address)),
    }
}

fn write(
    settings: &Settings,
    zone: &ZoneSettings,
    version: &Version,
) -> Result<PathBuf, FetchError> {
    let _lock = ZoneFiles::lock(settings, zone)?;
    let path = settings.zone_file(&zone.origin);
    // The file may be all that still tells that its serial has gone out.
    if let Some(own) = serial_in_file(&path)
        && own.is_newer_than(version.serial())
    {
        let fetched = version.serial();
        return Err(FetchError::FileIsNewer { path, own, fetched });
    }
    let mut file = NewFile::create(&path, Readers::Anyone)?;
    let mut lines = Vec::new();
    for record in [version.soa()].into_iter().chain(version.records().body()) {
        text::write_record(record, &mut lines);
        if lines.len() > 1 << 16 {
            file.write(&lines)?;
            lines.clear();
        }
    }
    file.write(&lines)?;
    file.install()?;
    Ok(path)
}

/// `None` if there is no file, or its start is unreadable.
fn serial_in_file(path: &Path) -> Option<Serial> {
    let apex = input::read_apex(path).ok()?;
    let soa = apex.iter().find(|record| record.rtype == Rtype::SOA)?;
    Some(Soa::parse(&soa.rdata)?.serial)
}
