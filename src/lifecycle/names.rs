//! Which names a new domain or a nameserver can have.

use super::machine::DomainMachine;
use super::refusal::some_of;
use super::{Actor, EppCode, PolicyRefusal, label};
use crate::dns::Name;
use crate::registry::lint;

/// The labels that Specification 5 of ICANN's registry agreement keeps from registrars.
const ICANN_RESERVED: [&str; 5] = ["example", "nic", "rdds", "whois", "www"];

/// The label that ICANN has a registry register, to monitor its services.
const ICANN_MONITORING: &str = "zz--icann-monitoring";

impl DomainMachine<'_> {
    pub(super) fn check_name(&self) -> Result<(), PolicyRefusal> {
        let name = &self.state.registration.domain.name;
        let zone = self.rules.zone;
        if name.view().parent() != Some(zone.view()) {
            let rule = format!("only names directly below {zone} can be registered");
            return self.refuse(EppCode::Policy, rule);
        }
        let label = self.check_syntax(name)?;
        let rules = &self.policy.registration;
        let ascii = name.view().first_label();
        let two_letters = ascii.len() == 2 && ascii.iter().all(u8::is_ascii_alphabetic);
        let listed = |reserved: &Name| reserved.view().first_label() == ascii;
        let is_reserved =
            rules.reserved.iter().any(listed) || (rules.reserve_two_letters && two_letters);
        let is_for_registry = ICANN_RESERVED.contains(&label.as_str());
        if is_reserved && !is_for_registry {
            return self.refuse(EppCode::Policy, "the policy reserves this name");
        }
        if self.actor.registrar().is_none() {
            return Ok(());
        }
        if is_reserved
            || (is_for_registry && rules.reserve_icann_names)
            || self.rules.ties.is_reserved
        {
            let rule = "the name is reserved, so only the registry can register it";
            return self.refuse(EppCode::Policy, rule);
        }
        self.check_characters(&label)?;
        self.check_nothing_depends_on_name()
    }

    /// Gives the first label in Unicode.
    fn check_syntax(&self, name: &Name) -> Result<String, PolicyRefusal> {
        let ascii = String::from_utf8_lossy(name.view().first_label()).into_owned();
        if ascii.contains('_') {
            let rule = "a domain name can have only letters, digits and hyphens";
            return self.refuse(EppCode::Syntax, rule);
        }
        if ascii == ICANN_MONITORING && self.actor.registrar().is_none() {
            return Ok(ascii);
        }
        if !ascii.starts_with("xn--") {
            // RFC 5891 §4.2.3.1
            if ascii.get(2..4) == Some("--") {
                let rule = "only xn-- names can have hyphens as the third and fourth character";
                return self.refuse(EppCode::Syntax, rule);
            }
            return Ok(ascii);
        }
        if let Err(cause) = name.view().check_idna2008() {
            return self.refuse(EppCode::Syntax, cause);
        }
        let Some(mut label) = name.unicode() else {
            return self.refuse(EppCode::Syntax, "its xn-- label is not valid");
        };
        label.truncate(label.find('.').unwrap_or(label.len()));
        match label::check_idna2008(&label) {
            Ok(()) => Ok(label),
            Err(cause) => self.refuse(EppCode::Syntax, cause),
        }
    }

    fn check_characters(&self, label: &str) -> Result<(), PolicyRefusal> {
        let rules = &self.policy.registration;
        if !rules.mixed_scripts && label::mixes_scripts(label) {
            let rule = "its label mixes scripts, so it could be mistaken for another name";
            return self.refuse(EppCode::Policy, rule);
        }
        if rules.characters.is_empty() {
            return Ok(());
        }
        for character in label.chars() {
            if !rules.characters.iter().any(|it| it.contains(character)) {
                let code = u32::from(character);
                let rule = format!("the policy does not permit {character:?} (U+{code:04X})");
                return self.refuse(EppCode::Policy, rule);
            }
        }
        Ok(())
    }

    /// A new domain's owner controls every name in it, so none may belong to somebody else.
    fn check_nothing_depends_on_name(&self) -> Result<(), PolicyRefusal> {
        let ties = self.rules.ties;
        if let Some(used) = &ties.template_name {
            let rule =
                format!("a zone's template uses {used}, so only the registry can register it");
            return self.refuse(EppCode::Policy, rule);
        }
        if !ties.domains_below.is_empty() {
            let below = some_of(&ties.domains_below);
            let rule = format!("it lies above {below}, so only the registry can register it");
            return self.refuse(EppCode::Association, rule);
        }
        // Other domains lose such nameservers, but nothing may change a locked one.
        if let Some(user) = ties.host_users.iter().find(|user| user.is_locked()) {
            let rule = format!(
                "{} is locked and uses a nameserver under this name; the registry must replace \
                 that nameserver first",
                user.name
            );
            return self.refuse(EppCode::Association, rule);
        }
        // Or any registrar could take another's domain off the internet, and get its fee back.
        if !ties.dependents.is_empty() {
            let rule = format!(
                "{} would leave the zone, because of nameservers under this name; the registrar \
                 or the registry must replace those nameservers first",
                some_of(&ties.dependents)
            );
            return self.refuse(EppCode::Association, rule);
        }
        Ok(())
    }
}

/// Why `host` cannot become a nameserver's name (RFC 5732 §2.1), if it cannot.
pub(super) fn host_name_fault(
    host: &Name,
    actor: &Actor,
    underscores: bool,
) -> Option<&'static str> {
    let labels: Vec<_> = host.view().labels().collect();
    let Some(last) = labels.last() else {
        return Some("the root cannot be a nameserver");
    };
    // RFC 1123 §2.1
    if last.iter().all(u8::is_ascii_digit) {
        return Some("a nameserver needs a name, not an address; give addresses with `host set`");
    }
    // The registry may have to repeat what a real zone has.
    actor.registrar()?;
    if labels.len() == 1 {
        return Some("a nameserver needs its full name, like ns1.host.example");
    }
    if lint::has_underscore(host) && !underscores {
        return Some("a nameserver's name can have only letters, digits and hyphens");
    }
    None
}
