//! An offline KSK: `keys ksr`, `sign-ksr` and `import-skr`, and the builds between them.

mod emergency;
mod lifetimes;
mod losses;
mod page;
mod peers;
mod procedure;
mod restores;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use crate::harness::{DS, NS, Run, Site};

const OFFLINE: &str = "[defaults.keys]\noffline_ksk = true\nzsk_lifetime = \"40d\"\n";
/// The template's TTL, which is the longest and that of the DNSKEYs.
const TTL: SignedDuration = SignedDuration::from_hours(24);

/// The online machine and the offline one, on a clock that the test moves.
struct Machines {
    online: Site,
    /// It has settings and a key folder, and nothing else.
    safe: Site,
    now: Timestamp,
    /// What each build left in the zone file.
    published: Vec<Published>,
}

/// The key tags in one version.
struct Published {
    at: Timestamp,
    zsks: usize,
    dnskeys: BTreeSet<u16>,
    /// The signers of each RRset, by owner and type.
    signers: BTreeMap<String, BTreeSet<u16>>,
}

impl Machines {
    fn new(settings: &str) -> Self {
        let online = Site::on_sqlite(settings);
        online.domains(&format!("signed.koeln,,{NS},{DS}\nplain.koeln,,{NS},"));
        let safe = Site::empty();
        let own_settings = "[zone.koeln]\ntemplate = \"absent\"\nkeys.cds = true\n";
        safe.write("zonegen.toml", own_settings);
        Self {
            online,
            safe,
            now: Timestamp::from_second(Timestamp::now().as_second()).unwrap(),
            published: Vec::new(),
        }
    }

    /// A zone that was signed online for two days, and whose KSK has just been moved.
    fn with_moved_ksk() -> Self {
        let mut machines = Self::new("");
        machines.build_after(0);
        machines.build_after(48);
        machines.at("keys ds-seen koeln").exits(0);
        machines.online.configure(OFFLINE);
        let name = format!("keys/koeln/ksk-{}.json", machines.parent_tag());
        machines.safe.write(&name, machines.online.read(&name));
        fs::remove_file(machines.online.path(&name)).unwrap();
        machines
    }

    /// The same, following a response for so many days.
    fn offline_for(days: u32) -> Self {
        let mut machines = Self::with_moved_ksk();
        machines.ceremony(days, "").exits(0);
        machines
    }

    fn at(&self, line: &str) -> Run {
        self.online.run(&format!("{line} --now {}", self.now))
    }

    #[track_caller]
    fn request(&self, options: &str) -> String {
        self.at(&format!("keys ksr koeln {options}"))
            .exits(0)
            .stdout
    }

    #[track_caller]
    fn sign(&self, request: &str, options: &str) -> String {
        self.safe.write("koeln.ksr", request);
        let line = format!("keys sign-ksr koeln koeln.ksr {options}");
        self.safe.ok(&line).stdout
    }

    fn import(&mut self, response: &str) -> Run {
        self.online.write("koeln.skr", response);
        let run = self.at("keys import-skr koeln koeln.skr");
        if self.online.path("zones/koeln.zone").exists() {
            self.note_version();
        }
        run
    }

    /// `options` go to `sign-ksr`.
    #[track_caller]
    fn ceremony(&mut self, days: u32, options: &str) -> Run {
        let request = self.request(&format!("--until +{days}d"));
        self.import(&self.sign(&request, options))
    }

    fn wait(&mut self, hours: i64) {
        self.now += SignedDuration::from_hours(hours);
    }

    #[track_caller]
    fn build_after(&mut self, hours: i64) {
        self.wait(hours);
        self.at("build koeln").exits(0);
        self.note_version();
        for fields in self.signatures() {
            let valid = time(&fields[9])..time(&fields[8]);
            assert!(valid.contains(&self.now), "at {}: {fields:?}", self.now);
        }
    }

    /// The fields of each RRSIG line.
    fn signatures(&self) -> Vec<Vec<String>> {
        let lines = self.online.zone("koeln").into_iter();
        let lines = lines.filter(|line| line.contains(" IN RRSIG "));
        lines
            .map(|line| line.split(' ').map(str::to_owned).collect())
            .collect()
    }

    fn note_version(&mut self) {
        let mut version = Published {
            at: self.now,
            zsks: self.apex("DNSKEY 256").len(),
            dnskeys: self.apex("DNSKEY").iter().map(|it| key_tag(it)).collect(),
            signers: BTreeMap::new(),
        };
        for fields in self.signatures() {
            let rrset = format!("{} {}", fields[0], fields[4]);
            let signers = version.signers.entry(rrset).or_default();
            signers.insert(fields[10].parse().unwrap());
        }
        self.published.push(version);
    }

    /// The published lines that have these words after the class.
    fn apex(&self, words: &str) -> Vec<String> {
        let lines = self.online.zone("koeln").into_iter();
        lines
            .filter(|line| line.starts_with("koeln. ") && line.contains(&format!(" IN {words} ")))
            .collect()
    }

    fn signers(&self, rtype: &str) -> Vec<u16> {
        let signers = &self.published.last().unwrap().signers;
        Vec::from_iter(signers[&format!("koeln. {rtype}")].clone())
    }

    /// How many ZSKs have signed the SOA.
    fn zsks_used(&self) -> usize {
        let signers = self
            .published
            .iter()
            .flat_map(|it| &it.signers["koeln. SOA"]);
        BTreeSet::from_iter(signers).len()
    }

    /// The rdata that `keys ds` prints.
    fn ds(&self) -> String {
        let printed = self.at("keys ds koeln").exits(0).stdout;
        printed.trim().replace("koeln. IN DS ", "")
    }

    fn parent_tag(&self) -> u16 {
        self.ds().split(' ').next().unwrap().parse().unwrap()
    }

    /// Like `ksk active, zsk active`.
    fn states(&self) -> String {
        let listing = self.at("keys list koeln --json").exits(0).json();
        let keys = listing["zones"][0]["keys"].as_array().unwrap().iter();
        let states = keys.map(|key| format!("{} {}", key["role"], key["state"]));
        Vec::from_iter(states).join(", ").replace('"', "")
    }

    /// What `keys list` says that a person must do now.
    fn to_do(&self) -> String {
        let listing = self.at("keys list koeln --json").exits(0).json();
        let steps = listing["zones"][0]["steps"].as_array().unwrap().iter();
        let due = steps.filter(|step| step["must_act"] == true);
        due.map(|step| step["what"].as_str().unwrap()).collect()
    }

    /// A version is handed out until the next one comes, and is then cached for a TTL. Any two
    /// that a resolver can hold at once must fit together (RFC 7583 §3.2).
    #[track_caller]
    fn assert_every_mix_validates(&self) {
        let versions = &self.published;
        for (index, earlier) in versions.iter().enumerate() {
            let gone = versions.get(index + 1).unwrap_or(earlier).at + TTL;
            for later in versions[index..].iter().take_while(|it| it.at < gone) {
                for (keys, data) in [(earlier, later), (later, earlier)] {
                    for (rrset, signers) in &data.signers {
                        let is_key = rrset.ends_with("DNSKEY") || rrset.ends_with(" CDS");
                        assert!(
                            is_key || !signers.is_disjoint(&keys.dnskeys),
                            "{rrset} of {} fails with the DNSKEYs of {}",
                            data.at,
                            keys.at
                        );
                    }
                }
            }
        }
    }
}

fn time(text: &str) -> Timestamp {
    let civil = DateTime::strptime("%Y%m%d%H%M%S", text).unwrap();
    Offset::UTC.to_timestamp(civil).unwrap()
}

/// RFC 4034 Appendix B, for a DNSKEY or CDNSKEY line.
fn key_tag(line: &str) -> u16 {
    let fields: Vec<_> = line.split(' ').collect();
    let mut rdata = Vec::from(fields[4].parse::<u16>().unwrap().to_be_bytes());
    rdata.extend([3, fields[6].parse().unwrap()]);
    let key = fields[7..].concat();
    rdata.extend(data_encoding::BASE64.decode(key.as_bytes()).unwrap());
    let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
    let sum: u32 = rdata.chunks(2).map(word).sum();
    (sum + (sum >> 16)) as u16
}
