//! Taking over another signer's keys.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use super::bind::{self, BindKeyFiles};
use super::bind_timing::BindStatus;
use super::pem::PemKey;
use super::{FormerUse, KeyFile, KeyStore, PrivateKey, StoredKey, Vault};
use crate::dns::Name;
use crate::dnssec::keys::dnskey::Dnskey;
use crate::dnssec::keys::error::{KeyPairError, KeyPairFileError, ModuleError};
use crate::dnssec::keys::json_file::KeyJsonFile;
use crate::dnssec::keys::state::PublicKey;
use crate::dnssec::keys::{KeyError, KeyRefusal, KeyState, Role, TakenOverKey, TakenOverZone};
use crate::files::FileError;

/// Key pairs that were read and found usable.
#[derive(Default)]
pub struct ImportedKeys {
    pub keys: Vec<KeyFile>,
    /// A sentence for each key that the zone does not need, and that was passed over.
    pub left_out: Vec<String>,
}

impl ImportedKeys {
    fn add(
        &mut self,
        public: PublicKey,
        private: Option<&PrivateKey>,
        created: Timestamp,
        former_use: FormerUse,
    ) -> Result<(), KeyError> {
        if self.keys.iter().all(|file| file.public != public) {
            let mut file = KeyFile::new(public, private, created)?;
            file.imported = true;
            file.former_use = former_use;
            self.keys.push(file);
        }
        Ok(())
    }

    fn leave_out(&mut self, path: &Path, reason: impl Display) {
        let path = path.display();
        self.left_out.push(format!("{path} is left out: {reason}"));
    }
}

impl Vault<'_> {
    /// Reads Knot's PEM files, and BIND's pairs, each named by any of its files. It writes nothing.
    pub fn read_pairs(
        &mut self,
        origin: &Name,
        paths: &[PathBuf],
        now: Timestamp,
    ) -> Result<ImportedKeys, KeyError> {
        let taken = TakenOverZone::read(self.folder)?;
        let mut imported = ImportedKeys::default();
        let stems: BTreeSet<_> = paths.iter().map(|path| bind::stem(path)).collect();
        for stem in stems {
            if PemKey::is_named_by(&stem) {
                read_pem(&stem, taken.as_ref(), now, &mut imported)?;
            } else {
                let files = BindKeyFiles::read(&stem, origin, now)?;
                self.take_bind_pair(&files, taken.as_ref(), now, &mut imported)?;
            }
        }
        Ok(imported)
    }

    fn take_bind_pair(
        &mut self,
        files: &BindKeyFiles,
        taken: Option<&TakenOverZone>,
        now: Timestamp,
        imported: &mut ImportedKeys,
    ) -> Result<(), KeyError> {
        let listed = taken.and_then(|taken| taken.key(&files.rdata));
        let former_use = match files.status {
            BindStatus::Kept(former_use) => former_use,
            // The zone shows that its signer has not acted on that time.
            BindStatus::Deleted if listed.is_some_and(TakenOverKey::signs) => FormerUse::Retired,
            BindStatus::Deleted => {
                imported.leave_out(&files.stem, "the old signer has deleted it from the zone");
                return Ok(());
            }
        };
        match self.usable_pair(files) {
            Ok(UsablePair { public, private }) => {
                let created = files.created.unwrap_or(now);
                imported.add(public, private.as_ref(), created, former_use)
            }
            // The record of the takeover has its DNSKEY, which is all that is needed of it.
            Err(KeyError::Pair(KeyPairError::Unusable { cause, .. }))
                if cause.is_sound_key()
                    && listed.is_some()
                    && taken.is_some_and(|taken| !taken.is_entry_key(&files.rdata)) =>
            {
                imported.leave_out(
                    &files.stem,
                    "it cannot sign here, and the zone does not need it",
                );
                Ok(())
            }
            Err(error) => Err(error),
        }
    }

    fn usable_pair(&mut self, files: &BindKeyFiles) -> Result<UsablePair, KeyError> {
        let dnskey = files.dnskey()?;
        let private = files.private_key(&dnskey)?;
        let mut module_id = None;
        if private.is_none() {
            module_id = self.module_id_of(&dnskey)?;
            if module_id.is_none() {
                return Err(files.lacks_private_key().into());
            }
        }
        let public = PublicKey { dnskey, module_id };
        Ok(UsablePair { public, private })
    }

    /// Adds those keys of the zone that is taken over which the token has. This is for signers that
    /// keep no file for a key in a token, such as Knot and OpenDNSSEC.
    pub fn find_in_token(
        &mut self,
        now: Timestamp,
        imported: &mut ImportedKeys,
    ) -> Result<(), KeyError> {
        let Some(taken) = TakenOverZone::read(self.folder)? else {
            let path = TakenOverZone::path(self.folder);
            return Err(KeyPairFileError::NoDnskeys.at(&path).into());
        };
        if !self.settings.has_module() {
            return Err(ModuleError::NotConfigured.into());
        }
        for dnskey in taken.usable_dnskeys() {
            if let Some(id) = self.module_id_of(&dnskey)? {
                let module_id = Some(id);
                let public = PublicKey { dnskey, module_id };
                imported.add(public, None, now, FormerUse::Signing)?;
            }
        }
        Ok(())
    }

    /// Keeps keys for the first signed version to adopt, or restores those that `state` names.
    pub fn place(&mut self, files: &[KeyFile], state: Option<&KeyState>) -> Result<(), KeyError> {
        let stored = self.list()?;
        for file in files {
            let tag = file.public.dnskey.tag();
            let is_shelved = stored
                .iter()
                .any(|key| key.shelved && key.public == file.public);
            if is_shelved || state.is_some_and(|state| state.former.contains(&tag)) {
                return Err(KeyRefusal::TagTaken { tag }.into());
            }
        }
        self.keep(files)
    }

    /// The imported keys that wait for the zone's first signed version, the oldest first.
    pub fn awaiting_adoption(&mut self, state: &KeyState) -> Result<Vec<StoredKey>, KeyError> {
        let mut keys = self.list()?;
        keys.retain(|key| key.imported && !key.shelved && !state.former.contains(&key.tag()));
        keys.sort_by_key(|key| key.created);
        Ok(keys)
    }

    /// The tags of the keys whose private halves are not here: lost ones, and ones that are only listed.
    pub fn public_only_tags(&self, state: &KeyState) -> Vec<u16> {
        let mut tags = Vec::new();
        for key in &state.keys {
            if key.role == Role::Ksk && self.settings.offline_ksk {
                continue;
            }
            if key.public.module_id.is_none() && !self.path(&key.public.dnskey).exists() {
                tags.push(key.tag());
            }
        }
        tags
    }

    /// For a zone that was never published: puts aside the keys that a failed first build made,
    /// so that the next one does not adopt them beside an imported KSK.
    pub fn shelve_generated(&mut self) -> Result<(), KeyError> {
        let stored = self.list()?;
        let taken = TakenOverZone::read(self.folder)?;
        let imported_ksk =
            |key: &StoredKey| key.imported && key.role_in(taken.as_ref()) == Role::Ksk;
        if stored.iter().any(imported_ksk) {
            for key in stored.iter().filter(|key| !key.imported) {
                self.shelve(&self.path(&key.public.dnskey))?;
            }
        }
        Ok(())
    }

    /// Once the keys move on here, what the former signer did with them must not decide which of
    /// them sign after a loss of the journal.
    pub(super) fn forget_former_use(&self) -> Result<(), FileError> {
        // A damaged file is reported where it is needed.
        if let Ok(Some(mut taken)) = TakenOverZone::read(self.folder)
            && !taken.is_superseded
        {
            taken.is_superseded = true;
            taken.write(self.folder)?;
        }
        for path in self.paths()? {
            if let Ok(mut file) = KeyFile::read_from(&path)
                && !file.former_use.is_signing()
                && path == self.path(&file.public.dnskey)
            {
                file.former_use = FormerUse::Signing;
                file.write(self.folder)?;
            }
        }
        Ok(())
    }
}

struct UsablePair {
    public: PublicKey,
    /// `None` if the token has it.
    private: Option<PrivateKey>,
}

/// Knot keeps the keys of all its zones in one folder, so a file that matches no DNSKEY is no error.
fn read_pem(
    path: &Path,
    taken: Option<&TakenOverZone>,
    now: Timestamp,
    imported: &mut ImportedKeys,
) -> Result<(), KeyError> {
    let pem = PemKey::read(path)?;
    let taken = taken.ok_or_else(|| KeyPairFileError::NoDnskeys.at(path))?;
    let pair_with = |dnskey: Dnskey| Some((pem.private_half_of(&dnskey)?, dnskey));
    let Some((private, dnskey)) = taken.usable_dnskeys().find_map(pair_with) else {
        match pem.flaw() {
            Some(KeyPairFileError::RsaSize(bits)) => {
                imported.leave_out(path, format!("RSA keys of {bits} bits cannot sign here"));
            }
            Some(flaw) => imported.leave_out(path, flaw),
            None => imported.leave_out(path, "it belongs to none of the zone's DNSKEYs"),
        }
        return Ok(());
    };
    // The file's own time is all that tells the newer key of a rollover from the older.
    let metadata = path.metadata().map_err(FileError::of("read", path))?;
    let created = Timestamp::from_second(metadata.mtime()).unwrap_or(now);
    let public = PublicKey {
        dnskey,
        module_id: None,
    };
    imported.add(public, Some(&private), created, FormerUse::Signing)
}
