//! Writes a zone's keys as BIND's files, so that another signer can go on with them.

use std::path::{Path, PathBuf};

use data_encoding::BASE64;
use jiff::Timestamp;

use super::bind::RSA_FIELDS;
use super::bind_fields::TIME_FORMAT;
use super::export_state::BindKeyState;
use super::private::KeyFamily;
use super::{KeyFile, Vault, pkcs8};
use crate::dns::text::rdata_text;
use crate::dns::{Name, Rtype};
use crate::dnssec::keys::dnskey::Dnskey;
use crate::dnssec::keys::json_file::KeyJsonFile;
use crate::dnssec::keys::state::{KeyState, Phase, ZoneKey};
use crate::dnssec::keys::{KeyError, Role};
use crate::files::{self, FileError, Readers, create_private_folder};

/// One key that was written.
pub struct ExportedKey {
    pub role: Role,
    pub dnskey: Dnskey,
    /// The `.key` file, the `.private` file if the private half is in a file here, and the
    /// `.state` file.
    pub files: Vec<PathBuf>,
    /// What the next signer has to know beyond the files.
    pub notes: Vec<String>,
}

/// A key's files, before they are written.
struct BindExport {
    key: ExportedKey,
    /// One for each of the key's files.
    texts: Vec<String>,
}

impl Vault<'_> {
    /// Writes the keys of `state` into `target`, for the owner alone. If one of the files is there
    /// already, it writes none.
    pub fn export(
        &mut self,
        origin: &Name,
        state: &KeyState,
        target: &Path,
    ) -> Result<Vec<ExportedKey>, KeyError> {
        let mut exports: Vec<BindExport> = Vec::new();
        let mut keys: Vec<_> = state.keys.iter().collect();
        keys.sort_by_key(|key| key.role != Role::Ksk);
        for key in keys {
            let mut earlier = exports.iter_mut().map(|export| &mut export.key);
            match earlier.find(|other| other.dnskey == key.public.dnskey) {
                // A KSK that stands in both roles has one set of files.
                Some(ksk) if key.signs() => ksk.notes.push(
                    "still signs the whole zone, and the files cannot express that; export again \
                     when the key has stopped doing so"
                        .into(),
                ),
                Some(_) => {}
                None => exports.push(self.render(origin, key, state, target)?),
            }
        }
        for path in exports.iter().flat_map(|export| &export.key.files) {
            // A link counts, even if it leads nowhere.
            if path.symlink_metadata().is_ok() {
                let cause = "the file already exists and is not overwritten; name an empty folder";
                return Err(FileError::of("write", path)(std::io::Error::other(cause)).into());
            }
        }
        create_private_folder(target)?;
        for export in &exports {
            for (path, text) in export.key.files.iter().zip(&export.texts) {
                files::write(path, Readers::Owner, text.as_bytes())?;
            }
        }
        Ok(exports.into_iter().map(|export| export.key).collect())
    }

    fn render(
        &mut self,
        origin: &Name,
        key: &ZoneKey,
        state: &KeyState,
        target: &Path,
    ) -> Result<BindExport, KeyError> {
        let dnskey = &key.public.dnskey;
        let mut owner = Vec::new();
        origin.view().write_absolute(&mut owner);
        let owner = String::from_utf8_lossy(&owner);
        let algorithm = dnskey.algorithm().number();
        // BIND escapes the slash, which names of reverse zones have.
        let name = owner.replace('/', "%2F");
        let stem = target.join(format!("K{name}+{algorithm:03}+{:05}", dnskey.tag()));
        let rdata = rdata_text(Rtype::DNSKEY, dnskey.rdata());
        let mut files = vec![stem.with_added_extension("key")];
        let mut texts = vec![format!("{owner} IN DNSKEY {rdata}\n")];
        let mut notes = Vec::new();
        if key.role == Role::Ksk && self.settings.offline_ksk {
            notes.push("is offline; the next signer needs a response from its machine".into());
        } else if key.public.module_id.is_some() {
            notes.push("stays in the token, which the next signer needs".into());
        } else if key.needs_private_key() || self.path(dnskey).exists() {
            // This names a file that is missing, damaged or of another key.
            self.signer(&key.public)?;
            let path = self.path(dnskey);
            let text = private_text(key, &KeyFile::read_from(&path)?);
            texts.push(text.ok_or(KeyError::Damaged(path))?);
            files.push(stem.with_added_extension("private"));
        } else {
            notes.push("has no private key here; the next signer has to list its DNSKEY".into());
        }
        if !key.is_listed() {
            notes.push(
                "signs without being in the DNSKEY set, and the files cannot express that; export \
                 again when the algorithm rollover is over"
                    .into(),
            );
        }
        let bind_state = BindKeyState::new(key, state);
        files.push(stem.with_added_extension("state"));
        texts.push(bind_state.text());
        notes.extend(bind_state.note().map(str::to_owned));
        let key = ExportedKey {
            role: key.role,
            dnskey: dnskey.clone(),
            files,
            notes,
        };
        Ok(BindExport { key, texts })
    }
}

/// `None` unless `file` holds the private half.
fn private_text(key: &ZoneKey, file: &KeyFile) -> Option<String> {
    let algorithm = key.algorithm();
    let mut text = format!(
        "Private-key-format: v1.3\nAlgorithm: {} ({})\n",
        algorithm.number(),
        algorithm.to_string().to_uppercase()
    );
    let names: &[&str] = match KeyFamily::of(algorithm) {
        KeyFamily::Rsa => &RSA_FIELDS,
        KeyFamily::Ecdsa(_) | KeyFamily::Ed25519 => &["PrivateKey"],
    };
    let der = file.private_key()?.to_pkcs8().ok()?;
    for (name, number) in names.iter().zip(pkcs8::numbers(algorithm, &der)?) {
        text += &format!("{name}: {}\n", BASE64.encode(number));
    }
    for (name, time) in times(key, file.created) {
        text += &format!("{name}: {}\n", time.strftime(TIME_FORMAT));
    }
    Some(text)
}

/// The times that make BIND do with the key what is done with it now. None lies ahead, because the
/// next signer's waits can only begin once it serves the zone.
fn times(key: &ZoneKey, created: Timestamp) -> Vec<(&'static str, Timestamp)> {
    let created = created.min(key.since);
    let mut times = vec![("Created", created)];
    if matches!(key.phase, Phase::Retiring { .. } | Phase::Retired { .. }) && !key.signs() {
        times.push(("Publish", created));
        times.push(("Activate", created));
        times.push(("Inactive", key.since));
        return times;
    }
    times.push(("Publish", key.since));
    if key.signs() {
        times.push(("Activate", key.since));
    }
    times
}
