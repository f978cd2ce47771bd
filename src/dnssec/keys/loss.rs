//! What is left to do about a missing key that no backup has.

use super::vault::{KeyStore, StoredKey};
use super::{KeyContext, KeyError, KeyRecoveryNote, Role, Vault};

/// Adds to the error about a missing key a remedy that works with the keys that are left.
pub(super) fn add_remedy(mut error: KeyError, context: &KeyContext<'_>) -> KeyError {
    let mut vault = Vault::new(context.folder, context.settings);
    match &mut error {
        KeyError::Missing { remedy, .. } if vault.list().is_ok_and(|keys| keys.is_empty()) => {
            *remedy = format!(
                ". To end a trial that no resolver uses, move the history, the zone file and {} to \
                 another folder",
                KeyRecoveryNote::path(context.folder).display()
            );
        }
        KeyError::Missing { role, remedy, .. } | KeyError::Unaccounted { role, remedy, .. } => {
            let mut ksks = vault.trusted_ksks(context.note);
            ksks.retain(|key| is_published(key, context));
            *remedy = remedy_with(&ksks, *role, context);
        }
        _ => {}
    }
    error
}

fn is_published(key: &StoredKey, context: &KeyContext<'_>) -> bool {
    if context.found_dnskeys.is_empty() {
        return context.state.is_some_and(|state| state.uses(&key.public));
    }
    let mut found = context.found_dnskeys.iter();
    found.any(|record| record.rdata == key.public.dnskey.rdata())
}

fn remedy_with(ksks: &[StoredKey], lost: Role, context: &KeyContext<'_>) -> String {
    let zone = context.origin;
    let tag = match ksks {
        [] => return String::new(),
        [only] => only.tag().to_string(),
        _ => "TAG".to_owned(),
    };
    match lost {
        Role::Ksk => format!(
            ". If there is no backup, a standby KSK can take over, and so can any other KSK of the \
             zone: `zonegen keys ds {zone} --all` prints its DS. When the parent serves that DS, \
             run `zonegen keys ds-seen {zone} --key {tag} --ds-ttl TTL`. If the history and \
             the zone file are lost too, run `zonegen fetch {zone}` before that"
        ),
        Role::Zsk => format!(
            ". If there is no backup, `zonegen keys roll {zone} zsk --emergency` replaces the ZSK \
             safely"
        ),
    }
}
