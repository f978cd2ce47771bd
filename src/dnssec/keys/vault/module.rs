//! Keys that are made and kept in a PKCS#11 module.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use aws_lc_rs::digest::{SHA256, digest};
use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::Mechanism;
use cryptoki::object::{Attribute, AttributeType, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::slot::Slot;
use cryptoki::types::AuthPin;
use data_encoding::HEXLOWER;

use super::module_objects::{private_half, private_keys_with_id, public_key, sign};
use super::store::KeySpec;
use crate::dnssec::Algorithm;
use crate::dnssec::keys::dnskey::Dnskey;
use crate::dnssec::keys::error::ModuleError;
use crate::dnssec::keys::state::PublicKey;
use crate::dnssec::keys::{KeyError, ModuleSettings, Pin, Sign};
use crate::files::FileError;

/// The curves' object identifiers in DER (RFC 5480 §2.1.1.1, RFC 8410 §3).
const P256: &[u8] = &[6, 8, 0x2a, 0x86, 0x48, 0xce, 0x3d, 3, 1, 7];
const P384: &[u8] = &[6, 5, 0x2b, 0x81, 4, 0, 0x22];
const ED25519: &[u8] = &[6, 3, 0x2b, 0x65, 0x70];

/// The libraries in use and their number of users. PKCS#11 initialises one per process.
static LIBRARIES: Mutex<BTreeMap<PathBuf, (Pkcs11, usize)>> = Mutex::new(BTreeMap::new());

/// Digests of the PINs that a token turned down. Trying one again would soon lock the token.
static REJECTED_PINS: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());

/// A loaded library. Its last user finalises it, so that the next run initialises it afresh and
/// finds a module that was unreachable in between.
struct ModuleLibrary {
    path: PathBuf,
    context: Pkcs11,
}

/// A token that is logged in to.
pub struct ModuleToken {
    label: String,
    slot: Slot,
    /// Holds the login, which all sessions share.
    main: Mutex<Session>,
    /// One for each signing thread, so that none waits for another.
    workers: Vec<Mutex<Option<Session>>>,
    /// Declared last, so that the sessions close before it.
    library: ModuleLibrary,
}

pub struct ModuleKey {
    token: Arc<ModuleToken>,
    handle: ObjectHandle,
    algorithm: Algorithm,
}

impl ModuleLibrary {
    fn open(path: &Path) -> Result<Self, Error> {
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let mut libraries = lock(&LIBRARIES);
        if let Some((context, users)) = libraries.get_mut(&path) {
            *users += 1;
            let context = context.clone();
            return Ok(Self { path, context });
        }
        let context = Pkcs11::new(&path)?;
        context.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK))?;
        libraries.insert(path.clone(), (context.clone(), 1));
        Ok(Self { path, context })
    }
}

impl Drop for ModuleLibrary {
    fn drop(&mut self) {
        let mut libraries = lock(&LIBRARIES);
        if let Some((_, users)) = libraries.get_mut(&self.path)
            && *users > 1
        {
            *users -= 1;
        } else if let Some((context, _)) = libraries.remove(&self.path) {
            // Nothing can be done about a failure here.
            let _ = context.finalize();
        }
    }
}

impl ModuleToken {
    pub fn open(settings: &ModuleSettings) -> Result<Self, ModuleError> {
        let label = &settings.token;
        let library =
            ModuleLibrary::open(&settings.library).map_err(|cause| ModuleError::Library {
                path: settings.library.clone(),
                cause,
            })?;
        let context = &library.context;
        let slots = context.get_slots_with_token();
        let slots = slots.map_err(ModuleError::of(label, "list the tokens"))?;
        let mut tokens = slots
            .into_iter()
            .filter_map(|slot| Some((slot, context.get_token_info(slot).ok()?)))
            .filter(|(_, info)| info.label() == label);
        let (slot, info) = match (tokens.next(), tokens.next()) {
            (Some(token), None) => token,
            (None, _) => return Err(ModuleError::NoToken(label.clone())),
            _ => return Err(ModuleError::TwoTokens(label.clone())),
        };
        if info.user_pin_final_try() {
            return Err(ModuleError::LastTry(label.clone()));
        }
        let main = context.open_ro_session(slot);
        let main = main.map_err(ModuleError::of(label, "open a session"))?;
        log_in(&main, settings)?;
        let workers = (0..rayon::current_num_threads()).map(|_| Mutex::new(None));
        Ok(Self {
            label: label.clone(),
            slot,
            main: Mutex::new(main),
            workers: workers.collect(),
            library,
        })
    }

    pub fn key(self: Arc<Self>, id: &str, dnskey: &Dnskey) -> Result<ModuleKey, ModuleError> {
        let id_bytes = HEXLOWER.decode(id.as_bytes()).unwrap_or_default();
        let found = private_keys_with_id(&lock(&self.main), id_bytes, dnskey);
        let found = found.map_err(ModuleError::of(&self.label, "find a key"))?;
        let &[handle] = &found[..] else {
            return Err(ModuleError::NoKey {
                token: self.label.clone(),
                tag: dnskey.tag(),
                id: id.to_owned(),
                found: found.len(),
            });
        };
        Ok(ModuleKey {
            token: self,
            handle,
            algorithm: dnskey.algorithm(),
        })
    }

    /// Makes a key pair. If its tag is taken, it is destroyed again and the result is `None`.
    pub fn generate(
        &self,
        spec: &KeySpec<'_>,
        rsa_bits: u32,
    ) -> Result<Option<PublicKey>, ModuleError> {
        let id = fastrand::u128(..).to_be_bytes();
        let label = format!("zonegen {} {}", spec.origin, spec.role);
        let common = [
            Attribute::Token(true),
            Attribute::Id(id.to_vec()),
            Attribute::Label(label.into_bytes()),
        ];
        let (mechanism, mut public) = parameters(spec.algorithm, rsa_bits);
        public.extend([Attribute::Verify(true), Attribute::Encrypt(false)]);
        public.extend(common.clone());
        let mut private = vec![
            Attribute::Private(true),
            Attribute::Sensitive(true),
            Attribute::Extractable(false),
            Attribute::Sign(true),
            Attribute::Decrypt(false),
            Attribute::Unwrap(false),
        ];
        private.extend(common);
        let make = || {
            let session = self.library.context.open_rw_session(self.slot)?;
            let (public, private) = session.generate_key_pair(&mechanism, &public, &private)?;
            let dnskey = public_key(&session, public, spec.algorithm)
                .map(|key| Dnskey::new(spec.role, spec.algorithm, &key));
            match dnskey {
                Ok(dnskey) if spec.allows_tag(dnskey.tag()) => {
                    let module_id = Some(HEXLOWER.encode(&id));
                    Ok(Some(PublicKey { dnskey, module_id }))
                }
                // No file will name this pair, so it must not stay in the token.
                unusable => {
                    session.destroy_object(private)?;
                    session.destroy_object(public)?;
                    unusable?;
                    Ok(None)
                }
            }
        };
        make().map_err(ModuleError::of(&self.label, "make a key"))
    }

    /// The `CKA_ID`, in hex and perhaps empty, of the private half of `dnskey`.
    pub fn id_of(&self, dnskey: &Dnskey) -> Result<Option<String>, ModuleError> {
        let session = lock(&self.main);
        let search = || {
            let all = session.find_objects(&[Attribute::Class(ObjectClass::PRIVATE_KEY)])?;
            let Some(handle) = private_half(&session, all, dnskey)? else {
                return Ok(None);
            };
            match &session.get_attributes(handle, &[AttributeType::Id])?[..] {
                [Attribute::Id(id)] => Ok(Some(HEXLOWER.encode(id))),
                _ => Ok(Some(String::new())),
            }
        };
        search().map_err(ModuleError::of(&self.label, "find a key"))
    }
}

impl ModuleKey {
    fn signature(&self, data: &[u8]) -> Result<Vec<u8>, Error> {
        let token = &self.token;
        let index = rayon::current_thread_index().unwrap_or(0) % token.workers.len();
        let mut worker = lock(&token.workers[index]);
        let session = match &mut *worker {
            Some(session) => session,
            none => none.insert(token.library.context.open_ro_session(token.slot)?),
        };
        sign(session, self.handle, self.algorithm, data)
    }
}

impl Sign for ModuleKey {
    fn sign(&self, data: &[u8], out: &mut Vec<u8>) -> Result<(), KeyError> {
        let signature = self.signature(data);
        out.extend(signature.map_err(ModuleError::of(&self.token.label, "sign"))?);
        Ok(())
    }
}

fn log_in(session: &Session, settings: &ModuleSettings) -> Result<(), ModuleError> {
    let pin = match &settings.pin {
        Pin::File(path) => std::fs::read_to_string(path).map_err(FileError::of("read", path))?,
        Pin::Variable(name) => std::env::var(name).map_err(|_| ModuleError::NoPin(name.clone()))?,
    };
    let pin = pin.trim_end_matches(['\r', '\n']);
    let label = &settings.token;
    let attempt = digest(&SHA256, format!("{label}\0{pin}").as_bytes());
    let mut rejected = lock(&REJECTED_PINS);
    if rejected.iter().any(|earlier| earlier == attempt.as_ref()) {
        return Err(ModuleError::WrongPin(label.clone()));
    }
    match session.login(UserType::User, Some(&AuthPin::from(pin))) {
        Ok(()) | Err(Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => Ok(()),
        Err(Error::Pkcs11(RvError::PinIncorrect, _)) => {
            rejected.push(attempt.as_ref().to_vec());
            Err(ModuleError::WrongPin(label.clone()))
        }
        Err(cause) => Err(ModuleError::of(label, "log in")(cause)),
    }
}

/// How a key pair is made, and what its public half's template says of its kind.
fn parameters(algorithm: Algorithm, rsa_bits: u32) -> (Mechanism<'static>, Vec<Attribute>) {
    let curve = |oid: &[u8]| vec![Attribute::EcParams(oid.to_vec())];
    match algorithm {
        Algorithm::RsaSha256 | Algorithm::RsaSha512 => {
            let bits = Attribute::ModulusBits(std::ffi::c_ulong::from(rsa_bits).into());
            let exponent = Attribute::PublicExponent(vec![1, 0, 1]);
            (Mechanism::RsaPkcsKeyPairGen, vec![bits, exponent])
        }
        Algorithm::EcdsaP256Sha256 => (Mechanism::EccKeyPairGen, curve(P256)),
        Algorithm::EcdsaP384Sha384 => (Mechanism::EccKeyPairGen, curve(P384)),
        Algorithm::Ed25519 => (Mechanism::EccEdwardsKeyPairGen, curve(ED25519)),
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
