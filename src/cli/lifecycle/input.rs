//! Reading arguments: secrets, reasons, statuses and registrars.

use std::io::{self, BufRead, Read};

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::Offset;

use super::Failure;
use crate::lifecycle::{AuthHash, AuthSecret, ChangeReason, StatusName};
use crate::registry::Status;

/// Longer than any auth info, and short enough that a wrong pipe does no harm.
const MAX_LINE: u64 = 4096;

#[derive(clap::Args)]
pub struct AuthInfoArg {
    /// The domain's transfer password; `-` reads it from standard input
    #[arg(long, value_name = "SECRET", allow_hyphen_values = true)]
    auth_info: Option<String>,
}

impl AuthInfoArg {
    pub fn secret(self) -> Result<Option<AuthSecret>, Failure> {
        if self.auth_info.as_deref() != Some("-") {
            return Ok(self.auth_info.map(AuthSecret::new));
        }
        let mut line = String::new();
        let read = io::stdin().lock().take(MAX_LINE).read_line(&mut line);
        read.map_err(|cause| Failure::failed(format!("cannot read the auth info: {cause}")))?;
        match line.trim_end_matches(['\r', '\n']) {
            "" => Err(Failure::failed("there is no auth info on standard input")),
            secret => Ok(Some(AuthSecret::new(secret.to_owned()))),
        }
    }

    pub fn hash(self) -> Result<Option<AuthHash>, Failure> {
        let Some(secret) = self.secret()? else {
            return Ok(None);
        };
        let mut salt = [0; 16];
        aws_lc_rs::rand::fill(&mut salt)?;
        Ok(Some(secret.hash(salt)))
    }
}

#[derive(clap::Args)]
pub struct ChangeReasonArg {
    /// The reason, such as a ticket or a court order. `zonegen domain history` shows it
    #[arg(long, value_name = "TEXT")]
    reason: Option<ChangeReason>,
}

impl ChangeReasonArg {
    pub fn get(&self) -> Option<&ChangeReason> {
        self.reason.as_ref()
    }
}

/// Takes every status of the RFCs. Whether it may be set is for the lifecycle to say.
pub fn known_status(text: &str) -> Result<StatusName, String> {
    match StatusName::from(text.to_owned()) {
        StatusName::Other(_) if !Status::is_derived_name(text) => {
            Err(match Status::nearest(text) {
                Some(nearest) => format!("no such status; did you mean {nearest}?"),
                None => "no such status; use one of RFC 5731, like serverHold".to_owned(),
            })
        }
        status => Ok(status),
    }
}

/// Takes a date, or a time as `domain show` prints it.
pub fn utc_date(text: &str) -> Result<Date, &'static str> {
    match text.parse::<Timestamp>() {
        Ok(time) => Ok(Offset::UTC.to_datetime(time).date()),
        Err(_) => text.parse().map_err(|_| "write a date like 2028-01-31"),
    }
}

pub fn registrar_id(text: &str) -> Result<String, RegistrarIdError> {
    if !crate::registry::is_registrar_id(text) {
        return Err(RegistrarIdError(text.chars().take(80).collect()));
    }
    Ok(text.to_owned())
}

#[derive(Debug, thiserror::Error)]
#[error(
    "{0:?} is not a valid registrar ID; use 1 to 255 printable characters, with no space at the \
     start or end"
)]
pub struct RegistrarIdError(String);
