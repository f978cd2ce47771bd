//! Where private keys are kept: a zone's folder, and perhaps a PKCS#11 module.
//!
//! A key is on disk before any state names it, and no key is ever deleted or replaced.

mod bind;
mod bind_fields;
mod bind_state;
mod bind_timing;
mod export;
mod export_state;
mod file;
mod holdings;
mod import;
mod module;
mod module_objects;
mod pem;
mod pkcs8;
mod private;
mod store;

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::dnskey::Dnskey;
use super::error::ModuleError;
use super::horizon::is_ahead;
use super::json_file::KeyJsonFile;
use super::recovery_note::KeyRecoveryNote;
use super::state::{KeyState, PublicKey, ZoneKey};
use super::{
    KeyError, KeyPlace, KeyRefusal, KeySettings, ModuleSettings, Pin, Role, Sign, TakenOverZone,
};
use crate::files::{self, FileError, create_private_folder};
pub use export::ExportedKey;
pub use file::{FormerUse, KeyFile};
pub use holdings::KeyHoldings;
use module::{ModuleKey, ModuleToken};
pub use private::PrivateKey;
pub use store::{KeySpec, KeyStore, StoredKey};

/// The subfolder for keys that have left the zone.
const SHELF: &str = "retired";

/// Two keys share a tag once in 65,536 times, so this many clashes mean a broken generator.
const TRIES: usize = 64;

/// The private keys of one zone.
pub struct Vault<'a> {
    folder: &'a Path,
    settings: &'a KeySettings,
    /// Each is opened when it is first needed.
    tokens: Vec<(&'a ModuleSettings, Arc<ModuleToken>)>,
}

impl<'a> Vault<'a> {
    pub fn new(folder: &'a Path, settings: &'a KeySettings) -> Self {
        Self {
            folder,
            settings,
            tokens: Vec::new(),
        }
    }

    /// Loads the private half of a key.
    pub(super) fn signer(&mut self, public: &PublicKey) -> Result<Arc<dyn Sign>, KeyError> {
        let dnskey = &public.dnskey;
        let path = self.path(dnskey);
        let is_absent = matches!(path.try_exists(), Ok(false));
        let shelved = self.shelved_path(dnskey);
        // An old copy of the folder may have brought the file back.
        if shelved.exists() {
            return Err(KeyError::Shelved(shelved));
        }
        // A key in a module needs no file, so a standby machine needs only the same token.
        if let Some(id) = &public.module_id {
            return Ok(Arc::new(self.module_key(id, dnskey)?));
        }
        if is_absent {
            return Err(KeyError::Missing {
                role: dnskey.role(),
                tag: dnskey.tag(),
                path,
                remedy: String::new(),
            });
        }
        let file = KeyFile::read_from(&path)?;
        if file.public != *public {
            return Err(KeyError::Mismatch(path));
        }
        Ok(Arc::new(file.private_key().ok_or(KeyError::Damaged(path))?))
    }

    /// Keys that cannot be used, and files and folders that others can get at.
    pub fn faults(&mut self, state: &KeyState) -> Vec<KeyError> {
        let mut faults: Vec<KeyError> = Vec::new();
        for key in state.needed_here(self.settings) {
            // A module that is unreachable fails in the same way for each of its keys.
            if let Err(fault) = self.signer(&key.public)
                && faults.iter().all(|f| f.to_string() != fault.to_string())
            {
                faults.push(fault);
            }
        }
        faults.extend(KeyRecoveryNote::read(self.folder).err());
        let mut paths = vec![self.folder.to_owned()];
        match self.paths() {
            Ok(files) => paths.extend(files),
            Err(fault) => faults.push(fault.into()),
        }
        for module in self.settings.modules(Role::Ksk) {
            if let Pin::File(path) = &module.pin {
                paths.push(path.clone());
            }
        }
        for path in paths {
            let Ok(metadata) = path.metadata() else {
                continue;
            };
            let mode = metadata.permissions().mode() & 0o777;
            if mode & 0o077 != 0 {
                faults.push(KeyError::Exposed { path, mode });
            }
        }
        faults
    }

    /// Whether the KSK that `state` has or is rolling to is in `retired/`.
    pub fn has_shelved_ksk(&self, state: &KeyState) -> bool {
        let is_shelved = |ksk: &ZoneKey| self.shelved_path(&ksk.public.dnskey).exists();
        state.newest_ksk().is_some_and(is_shelved)
    }

    /// Shelves the keys whose removal is committed, unless `next` has recovered them.
    pub(super) fn shelve_former(
        &self,
        committed: &KeyState,
        next: &KeyState,
    ) -> Result<(), FileError> {
        // It matters only after a loss of the journal, so a read-only folder must not stop the zone.
        if committed.is_signed()
            && let Err(error) = self.forget_former_use()
        {
            tracing::warn!("cannot update the notes on the zone's old signer: {error}");
        }
        for path in self.paths()? {
            // A damaged file is reported where its key is needed.
            let Ok(file) = KeyFile::read_from(&path) else {
                continue;
            };
            let tag = file.public.dnskey.tag();
            if committed.former.contains(&tag) && !next.has_tag(tag) {
                self.shelve(&path)?;
            }
        }
        Ok(())
    }

    /// Moves creation times that lie in the future to just before `now`, keeping their order.
    /// After a loss of the journal, they tell which key of a rollover is the new one.
    pub(super) fn pull_back_creation_times(&self, now: Timestamp) -> Result<(), FileError> {
        let mut files = Vec::new();
        for path in self.paths()? {
            // An imported key has its signer's activation time, which may well be yet to come.
            if let Ok(file) = KeyFile::read_from(&path)
                && !file.imported
                && is_ahead(file.created, now)
                && path == self.path(&file.public.dnskey)
            {
                files.push(file);
            }
        }
        files.sort_by_key(|file| file.created);
        let mut created = now;
        for file in files.iter_mut().rev() {
            created = created
                .checked_sub(SignedDuration::from_millis(1))
                .unwrap_or(created);
            file.created = created;
            file.write(self.folder)?;
        }
        Ok(())
    }

    fn token(&mut self, module: &'a ModuleSettings) -> Result<Arc<ModuleToken>, ModuleError> {
        if let Some((_, token)) = self.tokens.iter().find(|(open, _)| *open == module) {
            return Ok(token.clone());
        }
        let token = Arc::new(ModuleToken::open(module)?);
        self.tokens.push((module, token.clone()));
        Ok(token)
    }

    /// A key stays in its token when the settings change, so each is tried. The error is that of
    /// the token where such a key is made.
    fn module_key(&mut self, id: &str, dnskey: &Dnskey) -> Result<ModuleKey, ModuleError> {
        let mut first_error = None;
        for module in self.settings.modules(dnskey.role()) {
            match self.token(module).and_then(|token| token.key(id, dnskey)) {
                Ok(key) => return Ok(key),
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
        Err(first_error.unwrap_or(ModuleError::NotConfigured))
    }

    /// The ID of a key's private half; `None` if no token has it.
    fn module_id_of(&mut self, dnskey: &Dnskey) -> Result<Option<String>, KeyError> {
        for module in self.settings.modules(dnskey.role()) {
            if let Some(id) = self.token(module)?.id_of(dnskey)? {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }

    /// Makes a key; `None` if its tag turns out to be taken.
    fn generate(&mut self, spec: &KeySpec<'_>) -> Result<Option<KeyFile>, KeyError> {
        let wanted = self.settings.new_keys(spec.role);
        let rsa_bits = wanted.rsa_bits;
        if wanted.place == KeyPlace::Pkcs11 {
            let module = self.settings.modules(spec.role).next();
            let token = self.token(module.ok_or(ModuleError::NotConfigured)?)?;
            let Some(public) = token.generate(spec, rsa_bits)? else {
                return Ok(None);
            };
            return Ok(Some(KeyFile::new(public, None, spec.now)?));
        }
        let private = PrivateKey::generate(spec.algorithm, rsa_bits)?;
        let public = PublicKey {
            dnskey: Dnskey::new(spec.role, spec.algorithm, &private.public_key()),
            module_id: None,
        };
        if !spec.allows_tag(public.dnskey.tag()) {
            return Ok(None);
        }
        Ok(Some(KeyFile::new(public, Some(&private), spec.now)?))
    }

    fn path(&self, dnskey: &Dnskey) -> PathBuf {
        self.folder.join(KeyFile::name_of(dnskey))
    }

    fn shelved_path(&self, dnskey: &Dnskey) -> PathBuf {
        self.folder.join(SHELF).join(KeyFile::name_of(dnskey))
    }

    /// Every key file, the shelved ones included.
    fn paths(&self) -> Result<Vec<PathBuf>, FileError> {
        let mut paths = Vec::new();
        for folder in [self.folder, &self.folder.join(SHELF)] {
            let entries = match fs::read_dir(folder) {
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                entries => entries.map_err(FileError::of("read", folder))?,
            };
            for entry in entries {
                let entry = entry.map_err(FileError::of("read", folder))?;
                if entry.file_name().to_str().is_some_and(KeyFile::is_name) {
                    paths.push(entry.path());
                }
            }
        }
        paths.sort();
        Ok(paths)
    }

    fn shelve(&self, path: &Path) -> Result<(), FileError> {
        let shelf = self.folder.join(SHELF);
        let target = shelf.join(path.file_name().unwrap_or_default());
        if target.exists() {
            return Ok(());
        }
        create_private_folder(&shelf)?;
        fs::rename(path, target).map_err(FileError::of("move", path))
    }
}

impl KeyStore for Vault<'_> {
    fn list(&mut self) -> Result<Vec<StoredKey>, KeyError> {
        let mut stored: Vec<StoredKey> = Vec::new();
        for path in self.paths()? {
            let shelved = files::folder_of(&path) != self.folder;
            let file = match KeyFile::read_from(&path) {
                // A key that has left the zone is not needed, so damage to it stops nothing.
                Err(_) if shelved => continue,
                file => file?,
            };
            // A copied folder can hold a key in both places.
            match stored.iter_mut().find(|key| key.public == file.public) {
                Some(twin) => twin.shelved = true,
                None => stored.push(StoredKey {
                    public: file.public,
                    created: file.created,
                    imported: file.imported,
                    former_use: file.former_use,
                    shelved,
                }),
            }
        }
        Ok(stored)
    }

    fn unused_key(&mut self, spec: &KeySpec<'_>) -> Result<PublicKey, KeyError> {
        let stored = self.list()?;
        let in_module = self.settings.new_keys(spec.role).place == KeyPlace::Pkcs11;
        let spare = stored.iter().find(|key| {
            !key.shelved
                && !key.imported
                && spec.allows_tag(key.tag())
                && key.role() == spec.role
                && key.algorithm() == spec.algorithm
                && key.public.module_id.is_some() == in_module
        });
        if let Some(spare) = spare {
            // It must work before it is published.
            self.signer(&spare.public)?;
            return Ok(spare.public.clone());
        }
        // Files are named by tag, so a new key also avoids the tag of every stored one.
        let mut taken_tags = spec.taken_tags.clone();
        taken_tags.extend(stored.iter().map(StoredKey::tag));
        let spec = KeySpec {
            taken_tags,
            ..*spec
        };
        create_private_folder(self.folder)?;
        for _ in 0..TRIES {
            if let Some(file) = self.generate(&spec)? {
                file.write(self.folder)?;
                return Ok(file.public);
            }
        }
        Err(KeyError::NoFreeTag)
    }

    fn can_sign_with(&mut self, key: &PublicKey) -> bool {
        self.signer(key).is_ok()
    }

    fn taken_over(&mut self) -> Result<Option<TakenOverZone>, KeyError> {
        TakenOverZone::read(self.folder)
    }

    fn keep(&mut self, files: &[KeyFile]) -> Result<(), KeyError> {
        let mut kept: Vec<_> = self.list()?.into_iter().map(|key| key.public).collect();
        let mut new = Vec::new();
        for file in files {
            let tag = file.public.dnskey.tag();
            match kept.iter().find(|key| key.dnskey.tag() == tag) {
                Some(same) if *same == file.public => {}
                Some(_) => return Err(KeyRefusal::TagTaken { tag }.into()),
                None => new.push(file),
            }
            kept.push(file.public.clone());
        }
        create_private_folder(self.folder)?;
        for file in new {
            file.write(self.folder)?;
        }
        Ok(())
    }
}
