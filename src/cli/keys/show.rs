//! `zonegen keys list` and `zonegen keys ds`.

use std::cmp::Ordering;

use jiff::Timestamp;
use serde::Serialize;
use serde_json::json;

use super::KeyTarget;
use crate::cli::context::{note, select_zones};
use crate::cli::table::{relative, table};
use crate::cli::wrap::wrap;
use crate::cli::{Context, Exit, Failure, Outcome};
use crate::config::{Settings, ZoneSettings};
use crate::dns::text::rdata_text;
use crate::dns::{Name, Rtype};
use crate::dnssec::keys::{
    KeyRefusal, KeyState, KeyStatus, KeyView, NextStep, ParentKey, Role, RolloverProgress,
    TakenOverZone, Vault,
};
use crate::publish::{
    PublishError, WaitingKey, committed_keys, has_outdated_keys, recovered_ksks, waiting_keys,
};

#[derive(Serialize)]
struct KeyListing<'a> {
    zone: &'a Name,
    keys: Vec<KeyView>,
    steps: Vec<NextStep>,
    rollovers: Vec<RolloverProgress>,
    /// The tags of the keys of which only the DNSKEY is here.
    #[serde(skip)]
    public_only: Vec<u16>,
}

pub fn list(context: &Context, settings: &Settings, names: &[Name]) -> Outcome {
    let now = trusted_time(context, settings)?;
    let mut zones = Vec::new();
    for zone in select_zones(settings, names)? {
        let state = committed_keys(settings, &zone.origin)?.unwrap_or_default();
        let is_outdated = has_outdated_keys(settings, zone)?;
        if !state.is_signed() && !is_outdated {
            let waiting = waiting_keys(settings, zone, &state).map_err(PublishError::from)?;
            if !waiting.is_empty() {
                zones.push(KeyListing::before_first_build(zone, &waiting, now));
                continue;
            }
        }
        if is_outdated {
            note("warning", outdated(&zone.origin));
        }
        let key_status = key_status(zone, &state, now);
        let folder = settings.key_folder(&zone.origin);
        zones.push(KeyListing {
            zone: &zone.origin,
            keys: key_status.keys(),
            steps: key_status.steps(),
            rollovers: key_status.rollovers(),
            public_only: Vault::new(&folder, &zone.keys).public_only_tags(&state),
        });
    }
    context.answer(&json!({ "zones": zones }), || {
        let texts: Vec<_> = zones.iter().map(|zone| zone.text(now)).collect();
        texts.join("\n")
    })?;
    Ok(Exit::Done)
}

impl<'a> KeyListing<'a> {
    fn before_first_build(zone: &'a ZoneSettings, waiting: &[WaitingKey], now: Timestamp) -> Self {
        let origin = &zone.origin;
        let view = |WaitingKey { key, role, .. }: &WaitingKey| KeyView {
            compromised: false,
            tag: key.tag(),
            role: *role,
            algorithm: key.algorithm(),
            state: "imported",
            since: key.created,
            published: false,
            signing: false,
            in_module: key.public.module_id.is_some(),
            offline: false,
            next: None,
        };
        let mut then = format!("run `zonegen build {origin}`");
        if zone.keys.offline_ksk {
            then = format!("import a response of the offline KSK and {then}");
        }
        let step = NextStep {
            what: format!("compare `zonegen keys ds {origin}` with the parent's DS, then {then}"),
            when: now,
            by_operator: true,
            must_act: false,
        };
        Self {
            zone: origin,
            keys: waiting.iter().map(view).collect(),
            steps: vec![step],
            rollovers: Vec::new(),
            public_only: Vec::new(),
        }
    }

    fn text(&self, now: Timestamp) -> String {
        let zone = self.zone;
        if self.keys.is_empty() {
            return wrap("", &KeyRefusal::Unsigned { zone: zone.clone() }.to_string());
        }
        let yes_if = |condition| if condition { "yes" } else { "no" }.to_owned();
        let rows = self.keys.iter().map(|key| {
            [
                format!("{} {}", key.role, key.tag),
                key.algorithm.to_string(),
                key.state.to_owned(),
                key.since.strftime("%Y-%m-%d %H:%M").to_string(),
                yes_if(key.published),
                yes_if(key.signing),
                kept_in(key, &self.public_only).to_owned(),
            ]
        });
        let header = [
            "KEY",
            "ALGORITHM",
            "STATE",
            "SINCE (UTC)",
            "LISTED",
            "SIGNS",
            "KEPT IN",
        ];
        let is_waiting = |step: &&NextStep| step.by_operator && step.when <= now;
        let (waiting, later): (Vec<_>, Vec<_>) = self.steps.iter().partition(is_waiting);
        let mut text = format!("{zone}\n");
        text.extend(waiting.iter().map(|step| wrap("To do now: ", &step.what)));
        text += &table(header, rows);
        for rollover in &self.rollovers {
            text += &format!("\n{}", timeline(rollover, now));
        }
        if !later.is_empty() {
            text.push('\n');
        }
        for NextStep {
            what,
            when,
            by_operator,
            ..
        } in later
        {
            let distance = relative(*when, now);
            let time = match (by_operator, *when <= now) {
                (true, _) => format!("To do from {when} ({distance})"),
                (false, true) => format!("At the next build (due {distance})"),
                (false, false) => format!("At {when} ({distance})"),
            };
            text += &format!("{time}:\n{}", wrap("  ", what));
        }
        text
    }
}

fn timeline(rollover: &RolloverProgress, now: Timestamp) -> String {
    let end = match rollover.until {
        None => "this waits for you".to_owned(),
        Some(until) if until <= now => "this step ends with the next build".to_owned(),
        Some(until) => format!("this step ends {}", relative(until, now)),
    };
    let mut text = format!("{}\n", rollover.name);
    for (index, stage) in rollover.stages.iter().enumerate() {
        text += &match index.cmp(&rollover.stage) {
            Ordering::Less => wrap("  done  ", stage),
            Ordering::Equal => wrap("  now   ", &format!("{stage}: {end}")),
            Ordering::Greater => wrap("  then  ", stage),
        };
    }
    text
}

impl KeyTarget<'_> {
    pub fn print_ds(&self, all: bool, as_dnskey: bool) -> Outcome {
        let context = self.context;
        let origin = &self.zone.origin;
        // A build that lacks a KSK cannot succeed before the parent has another one's DS.
        if all {
            let recovered = recovered_ksks(self.settings, self.zone)?;
            if !recovered.is_empty() {
                context.warn(only_for_lost_ksk(origin));
                return self.print_parent_keys(recovered, as_dnskey);
            }
        }
        if has_outdated_keys(self.settings, self.zone)? {
            return Err(Failure::refused(outdated(origin)));
        }
        let state = committed_keys(self.settings, origin)?.unwrap_or_default();
        let mut keys = if state.is_signed() {
            let status = key_status(self.zone, &state, trusted_time(context, self.settings)?);
            if !all && !status.can_name_ds() {
                return Err(Failure::refused(ds_in_doubt(origin)));
            }
            status.parent_keys()
        } else {
            self.imported_parent_keys(&state)?
        };
        for key in &keys {
            if let Some(time) = key.not_before {
                let tag = key.ds.key_tag();
                context.warn(format!(
                    "the parent must not publish the DS of KSK {tag} before {time}, when every \
                     resolver can know that key"
                ));
            }
        }
        if state.is_ds_in_doubt() {
            context.warn(ds_in_doubt(origin));
        }
        if !keys.iter().any(|key| key.wanted) {
            context.warn("the zone is going unsigned, so the parent should have no DS");
        }
        keys.retain(|key| all || key.wanted);
        self.print_parent_keys(keys, as_dnskey)
    }

    fn print_parent_keys(&self, keys: Vec<ParentKey>, as_dnskey: bool) -> Outcome {
        let context = self.context;
        let origin = &self.zone.origin;
        let mut owner = Vec::new();
        origin.view().write_absolute(&mut owner);
        let owner = String::from_utf8_lossy(&owner);
        let mut entries = Vec::new();
        let mut text = String::new();
        for key in keys {
            let ds = &key.ds;
            let dnskey = rdata_text(Rtype::DNSKEY, key.dnskey.rdata());
            // No TTL: that is the parent's choice.
            if as_dnskey {
                text += &format!("{owner} IN DNSKEY {dnskey}\n");
            } else {
                text += &format!("{owner} IN DS {ds}\n");
            }
            entries.push(json!({
                "tag": ds.key_tag(),
                "ds": ds,
                "dnskey": dnskey,
                "not_before": key.not_before,
            }));
        }
        context.answer(&json!({"zone": origin, "keys": entries}), || text)?;
        Ok(Exit::Done)
    }

    /// The imported KSKs of a zone that is not signed here yet.
    fn imported_parent_keys(&self, state: &KeyState) -> Result<Vec<ParentKey>, Failure> {
        let origin = &self.zone.origin;
        let waiting = waiting_keys(self.settings, self.zone, state).map_err(PublishError::from)?;
        if waiting.is_empty() {
            let zone = origin.clone();
            return Err(Failure::refused(KeyRefusal::Unsigned { zone }));
        }
        let wanted_key = |dnskey| ParentKey::wanted_now(origin, dnskey);
        let mut keys = Vec::new();
        for ksk in waiting.into_iter().filter(|key| key.role == Role::Ksk) {
            keys.push(ParentKey {
                wanted: ksk.is_entry_key,
                ..wanted_key(ksk.key.public.dnskey)
            });
        }
        // An offline KSK is not imported, so only the zone that is taken over shows it.
        if keys.is_empty() && self.zone.keys.offline_ksk {
            let taken = TakenOverZone::read(&self.settings.key_folder(origin));
            let Some(taken) = taken.map_err(PublishError::from)? else {
                return Err(Failure::refused(format!(
                    "the KSK of {origin} is offline; `zonegen keys sign-ksr` prints its DS on the \
                     offline machine"
                )));
            };
            keys.extend(taken.entry_dnskeys().map(wanted_key));
        }
        match keys.iter().filter(|key| key.wanted).count() {
            0 => Err(Failure::refused(format!(
                "none of the imported keys of {origin} signs its DNSKEY set; import the KSK that \
                 the parent's DS names"
            ))),
            1 => Ok(keys),
            _ => {
                let warning = "several KSKs were imported; the parent needs the DS of one of them";
                self.context.warn(warning);
                Ok(keys)
            }
        }
    }
}

/// A clock that has jumped ahead would make a new DS look safe too early.
fn trusted_time(context: &Context, settings: &Settings) -> Result<Timestamp, Failure> {
    let time = context.time_to_read(settings)?;
    if let Some(jump) = time.jump() {
        note("warning", jump);
    }
    Ok(time.for_timers())
}

fn outdated(zone: &Name) -> String {
    format!(
        "the history of {zone} is older than the zone that went out, so the history may name the \
         wrong keys; give the parent no DS until `zonegen build {zone}` has succeeded"
    )
}

fn only_for_lost_ksk(zone: &Name) -> String {
    format!(
        "the history of {zone} is older than the zone that went out. These are the published KSKs \
         whose private keys are here. Change the parent's DS only if its KSK is lost"
    )
}

fn ds_in_doubt(zone: &Name) -> String {
    format!(
        "nothing here shows which KSK the parent has. `zonegen keys ds {zone} --all` prints the DS \
         of each KSK. If the parent has one of them, change nothing until `zonegen keys list` asks \
         for a change"
    )
}

fn kept_in(key: &KeyView, public_only: &[u16]) -> &'static str {
    if key.offline {
        "offline"
    } else if key.in_module {
        "module"
    } else if public_only.contains(&key.tag) {
        "nowhere"
    } else {
        "file"
    }
}

fn key_status<'a>(zone: &'a ZoneSettings, state: &'a KeyState, now: Timestamp) -> KeyStatus<'a> {
    KeyStatus {
        origin: &zone.origin,
        settings: &zone.keys,
        state,
        now,
    }
}
