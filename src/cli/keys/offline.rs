//! `zonegen keys ksr`, `sign-ksr` and `import-skr`.

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};
use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use super::{KeyTarget, KeyZoneArg};
use crate::cli::context::{note, parse_time};
use crate::cli::publishing::{plain_request, publish};
use crate::cli::table::count;
use crate::cli::{Exit, Outcome};
use crate::config::Period;
use crate::dnssec::keys::{KskChoice, KsrDocument, KsrFormat, KsrSummary};
use crate::publish::{OfflineKeys, Operation};

#[derive(Subcommand)]
pub enum OfflineSubcommand {
    /// Plan the ZSKs, and print a request for the offline KSK to sign
    #[command(after_help = "Examples:
  zonegen keys ksr koeln --until 2027-12-31 > koeln.ksr
  zonegen keys ksr koeln --until +180d --format bind > koeln.ksr")]
    Ksr(KsrArgs),
    /// On the offline machine: sign a request with the KSK, and print the response
    #[command(after_help = "Examples:
  zonegen keys sign-ksr koeln koeln.ksr > koeln.skr
  zonegen keys sign-ksr koeln koeln.ksr --new-ksk > koeln.skr
  zonegen keys sign-ksr koeln koeln.ksr --key 12345 > koeln.skr

With --new-ksk, a KSK rollover begins. With --key and the new tag, it ends.")]
    SignKsr(SignKsrArgs),
    /// Check the offline KSK's response, and use it from now on
    #[command(after_help = "Examples:
  zonegen keys import-skr koeln koeln.skr")]
    ImportSkr(ImportSkrArgs),
}

#[derive(Args)]
pub struct KsrArgs {
    #[command(flatten)]
    pub zone: KeyZoneArg,
    /// How far to plan: a time like 2027-12-31, or a time from now like +180d
    #[arg(long, value_name = "TIME", value_parser = parse_until)]
    until: RequestEnd,
    /// Replace the ZSK as soon as the response is imported
    #[arg(long)]
    new_zsk: bool,
    /// The file format
    #[arg(long, ignore_case = true, default_value = "knot")]
    format: KsrFormatArg,
}

#[derive(Args)]
pub struct SignKsrArgs {
    #[command(flatten)]
    pub zone: KeyZoneArg,
    /// The request, from zonegen, Knot or BIND
    file: PathBuf,
    /// Sign with this KSK; can be repeated [default: all in the zone's key folder]
    #[arg(long, value_name = "TAG")]
    key: Vec<u16>,
    /// Make a new KSK, which signs too
    #[arg(long)]
    new_ksk: bool,
    /// The file format [default: that of the request]
    #[arg(long, ignore_case = true)]
    format: Option<KsrFormatArg>,
}

#[derive(Args)]
pub struct ImportSkrArgs {
    #[command(flatten)]
    pub zone: KeyZoneArg,
    /// The response, from zonegen, Knot or BIND
    file: PathBuf,
    /// Accepted for symmetry; the file tells its own format
    #[arg(long, ignore_case = true, hide = true)]
    format: Option<KsrFormatArg>,
}

#[derive(Clone, Copy, ValueEnum)]
enum KsrFormatArg {
    /// As Knot's keymgr reads it
    Knot,
    /// As BIND's dnssec-ksr and `rndc skr` read it
    Bind,
}

impl From<KsrFormatArg> for KsrFormat {
    fn from(format: KsrFormatArg) -> Self {
        match format {
            KsrFormatArg::Knot => Self::Knot,
            KsrFormatArg::Bind => Self::Bind,
        }
    }
}

#[derive(Clone, Copy)]
enum RequestEnd {
    At(Timestamp),
    After(Period),
}

fn parse_until(text: &str) -> Result<RequestEnd, &'static str> {
    if let Ok(time) = parse_time(text) {
        return Ok(RequestEnd::At(crate::clock::whole_seconds(time)));
    }
    // A bare number could be a year, a date or seconds since 1970.
    let length = text.strip_prefix('+').unwrap_or(text);
    match length.parse() {
        Ok(period) if length.ends_with(char::is_alphabetic) => Ok(RequestEnd::After(period)),
        _ => Err("write a time like 2027-12-31T12:00:00Z, or days or weeks like +180d or +26w"),
    }
}

impl KeyTarget<'_> {
    pub fn write_request(&self, args: &KsrArgs) -> Outcome {
        let now = self.context.time_to_read(self.settings)?.now;
        let until = match args.until {
            RequestEnd::At(time) => time,
            RequestEnd::After(Period(seconds)) => {
                now.checked_add(SignedDuration::from_secs(seconds.into()))?
            }
        };
        let keys = OfflineKeys::new(self.settings, self.zone, now);
        let request = keys.request(until, args.new_zsk, args.format.into())?;
        if self.zone.keys.standby && !self.context.quiet {
            note(
                "note",
                "with offline_ksk = true, standby = true gives a standby ZSK but no standby KSK; \
                 keep a backup of the offline KSK",
            );
        }
        self.print_document(&request)
    }

    pub fn sign_request(&self, args: &SignKsrArgs) -> Outcome {
        let choice = KskChoice {
            tags: args.key.clone(),
            with_new: args.new_ksk,
        };
        let keys = OfflineKeys::new(self.settings, self.zone, self.context.now());
        let mut response = keys.sign(&args.file, &choice)?;
        if let Some(format) = args.format {
            response.format = format.into();
        }
        self.print_document(&response)
    }

    pub fn import_response(&self, args: &ImportSkrArgs) -> Outcome {
        let context = self.context;
        let origin = &self.zone.origin;
        let now = context.time_to_read(self.settings)?.now;
        let imported = OfflineKeys::new(self.settings, self.zone, now).import(&args.file)?;
        for warning in &imported.warnings {
            context.warn(warning);
        }
        let summary = imported.document.summary(origin);
        if !imported.is_signed {
            let document = json!({"zone": origin, "response": summary});
            context.report(&document, || {
                let imported = describe(&summary);
                format!("{origin}: imported {imported}\n`zonegen build {origin}` signs with it.")
            })?;
            return Ok(Exit::Done);
        }
        if !context.quiet {
            note("imported", describe(&summary));
        }
        let request = plain_request(context, self.settings, Operation::Resign)?;
        let outcome = match publish(context, self.settings, &[self.zone], request) {
            Ok(published) => published.print(context),
            Err(error) => Err(error),
        };
        if !matches!(outcome, Ok(Exit::Done)) {
            context.warn(format!(
                "the response is stored, but the build after the import had a fault; fix the \
                 fault, and run `zonegen build {origin}`"
            ));
        }
        outcome
    }

    /// The file goes to standard output, and what it holds to standard error.
    fn print_document(&self, document: &KsrDocument) -> Outcome {
        let origin = &self.zone.origin;
        let kind = document.kind.noun();
        let summary = document.summary(origin);
        let text = document.to_text(origin, self.context.now());
        let json = json!({"zone": origin, kind: summary, "text": text});
        self.context.answer(&json, || text)?;
        if !self.context.quiet {
            note(kind, describe(&summary));
        }
        Ok(Exit::Done)
    }
}

fn describe(summary: &KsrSummary) -> String {
    let zsks: Vec<_> = summary.zsks.iter().map(u16::to_string).collect();
    let mut text = format!(
        "{} from {} until {}\n  ZSKs {}",
        count(summary.periods, "period"),
        summary.from,
        summary.until,
        zsks.join(", ")
    );
    for ds in &summary.ds {
        text += &format!("\n  KSK {}, DS {ds}", ds.key_tag());
    }
    text
}
