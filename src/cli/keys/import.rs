//! `zonegen keys import`.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::KeyTarget;
use crate::cli::table::count;
use crate::cli::{Exit, Failure, Outcome};
use crate::dnssec::keys::{KeyAction, KeyFile, Role, Vault};
use crate::publish::{self, KeyImport, PublishError};

impl KeyTarget<'_> {
    pub fn import(&self, paths: &[PathBuf], from_token: bool) -> Outcome {
        let origin = &self.zone.origin;
        let folder = self.settings.key_folder(origin);
        let mut vault = Vault::new(&folder, &self.zone.keys);
        let now = self.context.now();
        let read = vault.read_pairs(origin, paths, now);
        let mut read = read.map_err(PublishError::from)?;
        if from_token {
            let found = vault.find_in_token(now, &mut read);
            found.map_err(PublishError::from)?;
        }
        for warning in &read.left_out {
            self.context.warn(warning);
        }
        if read.keys.is_empty() {
            return Err(Failure::failed(
                "no key is left to import; name the keys in use",
            ));
        }
        match publish::import_keys(self.settings, self.zone, &mut vault, read.keys)? {
            KeyImport::NeedRollover(pairs) => self.begin(KeyAction::Import(pairs)),
            KeyImport::Restored(pairs) => self.print_imported(&pairs, ""),
            KeyImport::AwaitBuild { pairs, warnings } => {
                for warning in warnings {
                    self.context.warn(warning);
                }
                let next_step = if self.zone.keys.offline_ksk {
                    format!(
                        "Next, have a request from `zonegen keys ksr {origin} --until TIME` signed."
                    )
                } else {
                    format!("`zonegen build {origin}` signs with them.")
                };
                self.print_imported(&pairs, &next_step)
            }
        }
    }

    fn print_imported(&self, pairs: &[KeyFile], next_step: &str) -> Outcome {
        let origin = &self.zone.origin;
        let folder = self.settings.key_folder(origin);
        let mut listed = Vec::new();
        let mut text = format!(
            "{origin}: {} in {}\n",
            count(pairs.len(), "key"),
            folder.display()
        );
        for key in pairs.iter().map(|pair| &pair.public.dnskey) {
            listed
                .push(json!({"tag": key.tag(), "role": key.role(), "algorithm": key.algorithm()}));
            text += &format!("  {} {} ({})", key.role(), key.tag(), key.algorithm());
            if key.role() == Role::Ksk {
                text += &format!(", DS {}", key.ds(origin));
            }
            text += "\n";
        }
        let document = json!({"zone": origin, "imported": Value::from(listed)});
        self.context.report(&document, || text + next_step)?;
        Ok(Exit::Done)
    }
}
