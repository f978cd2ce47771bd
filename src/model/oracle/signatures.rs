//! Guarantee 1: each version validates from the parent's DS, at the true time.

use std::io::Cursor;

use jiff::Timestamp;

use super::evidence::JudgedRun;
use crate::input::Source;
use crate::model::content::ModelVersion;
use crate::model::{DAY, Tally, count};
use crate::verify::verify;

#[derive(Default)]
pub struct SignatureRules {
    /// The first version's KSK, for which the parent has a DS.
    anchor: Option<String>,
}

impl SignatureRules {
    pub fn judge(&mut self, run: &JudgedRun<'_>, tally: &mut Tally) {
        let options = run.world.site.options;
        let machine = &run.world.machine;
        // The machine cannot know the time if it was off for long and its clock is far off too.
        let uncounted = machine
            .uncounted_since
            .map_or(0, |since| machine.true_time - since);
        let mut now = machine.true_time;
        if run.is_clock_far_off() && uncounted > 3 * DAY {
            now = machine.system_time() - run.reply.clock_jump.unwrap();
        }
        if let Some(version) = run.version {
            if options.dnssec || options.zonemd {
                validate(version, now);
            }
            if options.dnssec {
                let ksks = Vec::from_iter(
                    version
                        .text
                        .lines()
                        .filter(|it| it.contains("\tDNSKEY\t257 ")),
                );
                let anchor = self.anchor.get_or_insert_with(|| ksks[0].to_owned());
                assert!(
                    ksks.contains(&anchor.as_str()),
                    "the parent's DS matches no key"
                );
                count(tally, "a signed version was validated");
            }
        } else if let Some(last) = run.sure_baseline()
            && run.command.follows_store()
        {
            assert!(
                are_signatures_current(last, now),
                "a build left signatures that do not hold"
            );
        }
    }
}

/// `verify` shares nothing with the signer but names and the file reader.
pub fn validate(version: &ModelVersion, now: i64) {
    let source = Source::from_stream("koeln.zone", Cursor::new(version.text.clone())).unwrap();
    let report = verify(source, None, Timestamp::from_second(now).unwrap()).unwrap();
    assert!(
        report.is_valid(),
        "the version is bogus: {:?}",
        report.faults.listed()
    );
}

pub fn are_signatures_current(version: &ModelVersion, now: i64) -> bool {
    let now = Timestamp::from_second(now).unwrap();
    let now = now.strftime("%Y%m%d%H%M%S").to_string();
    let mut signatures = version.text.lines().filter(|it| it.contains("\tRRSIG\t"));
    signatures.all(|line| {
        // RFC 4034 §3.2.
        let mut times = line.split_ascii_whitespace().skip(8);
        let expiration = times.next().unwrap();
        let inception = times.next().unwrap();
        (inception..=expiration).contains(&now.as_str())
    })
}
