//! Opens what a command is given to read: a file, standard input, or an `axfr://` source.

use std::fs::File;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use super::PeerError;
use super::transfer::{
    TransferError, TransferRequest, TransferUrl, is_transfer_url, read_key_file,
};
use crate::config::serve::{Secondary, SecretError, ServeSettings, TsigKey};
use crate::dns::Name;
use crate::input::{InputError, Source};
use crate::tsig::HmacKey;

/// Knows the TSIG keys that a transfer may name.
pub struct SourceOpener {
    serve: Option<ServeSettings>,
    file_keys: Vec<HmacKey>,
}

#[derive(Debug, thiserror::Error)]
enum KeyChoiceError {
    #[error("no TSIG key has that name; {}", known_keys(.0))]
    Unknown(Vec<Name>),
    #[error("the --tsig-file has several keys; name one, as in axfr://KEY@HOST/ZONE")]
    Several,
    #[error(transparent)]
    Secret(#[from] SecretError),
}

fn known_keys(names: &[Name]) -> String {
    if names.is_empty() {
        return "give the key with --tsig-file, or as a [[tsig]] in the settings".to_owned();
    }
    let names: Vec<_> = names.iter().map(Name::to_string).collect();
    format!("the keys are {}", names.join(", "))
}

impl SourceOpener {
    /// `serve` is `None` for a command that runs without settings.
    pub fn new(serve: Option<ServeSettings>, tsig_file: Option<&Path>) -> Result<Self, InputError> {
        let file_keys = match tsig_file {
            Some(path) => read_key_file(path)?,
            None => Vec::new(),
        };
        Ok(Self { serve, file_keys })
    }

    /// A transfer has ended, and has passed every check, when this returns.
    pub fn open(&self, argument: &Path) -> Result<Source, InputError> {
        if !is_transfer_url(argument) {
            return Source::open_argument(argument);
        }
        let text = argument.to_string_lossy();
        // Until the key is found, what stands in its place may be a secret.
        let safe_text = TransferUrl::without_key(&text);
        let url = TransferUrl::parse(&text).map_err(|error| failed(&safe_text, error))?;
        let key = self
            .key_for(&url)
            .map_err(|error| failed(&safe_text, error))?;
        let file = self.transfer(&url, key.as_ref());
        Source::from_stream(&text, file.map_err(|error| failed(&text, error))?)
    }

    fn key_for(&self, url: &TransferUrl) -> Result<Option<HmacKey>, KeyChoiceError> {
        let Some(name) = &url.key else {
            return match self.file_keys.as_slice() {
                [] => Ok(None),
                [only] => Ok(Some(only.clone())),
                _ => Err(KeyChoiceError::Several),
            };
        };
        if let Some(key) = self.file_keys.iter().find(|key| key.name == *name) {
            return Ok(Some(key.clone()));
        }
        let configured = self.serve.iter().flat_map(|serve| &serve.keys);
        if let Some(key) = configured.clone().find(|key| key.name == *name) {
            return Ok(Some(HmacKey::load(key)?));
        }
        let mut known: Vec<_> = self.file_keys.iter().map(|key| key.name.clone()).collect();
        known.extend(configured.map(|key| key.name.clone()));
        Err(KeyChoiceError::Unknown(known))
    }

    /// Tries the host's addresses in turn, until one can be reached.
    fn transfer(&self, url: &TransferUrl, key: Option<&HmacKey>) -> Result<File, TransferError> {
        let mut failure = PeerError::Timeout;
        for server in url.addresses()? {
            let request = TransferRequest {
                server,
                source: self.source_towards(server),
                key,
                zone: &url.zone,
            };
            match request.run() {
                Err(TransferError::Peer(error)) if error.is_silence() => failure = error,
                result => return result,
            }
        }
        Err(failure.into())
    }

    /// A secondary gives its zones only to the address that it knows this primary by.
    fn source_towards(&self, server: SocketAddr) -> Option<IpAddr> {
        let mut secondaries = self.serve.as_ref()?.secondaries.iter();
        secondaries.find(|it| it.address == server)?.source
    }
}

/// Transfers a zone from a secondary of the settings, with its key.
pub fn open_secondary(secondary: &Secondary, zone: &Name) -> Result<Source, InputError> {
    let name = format!("axfr://{}/{zone}", secondary.address);
    let transfer = |key: Option<&TsigKey>| {
        let key = key
            .map(HmacKey::load)
            .transpose()
            .map_err(PeerError::from)?;
        let request = TransferRequest {
            server: secondary.address,
            source: secondary.source,
            key: key.as_ref(),
            zone,
        };
        request.run()
    };
    let mut result = transfer(secondary.grant.key.as_ref());
    // During a rotation the secondary may have either key.
    for key in &secondary.other_keys {
        if matches!(&result, Err(TransferError::Peer(error)) if error.may_be_due_to_key()) {
            result = transfer(Some(key));
        }
    }
    Source::from_stream(&name, result.map_err(|error| failed(&name, error))?)
}

fn failed(source: &str, cause: impl std::error::Error + Send + Sync + 'static) -> InputError {
    InputError::io(Path::new(source), io::Error::other(cause))
}
