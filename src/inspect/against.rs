//! The next build, compared with the zone of another primary.

use std::collections::HashMap;

use super::causes::CauseFinder;
use super::{Difference, Ignored, KeyTagChanges};
use crate::clock::CheckedTime;
use crate::config::{Settings, ZoneSettings};
use crate::db::Access;
use crate::dns::{Name, NameRef, Rtype};
use crate::guard::Refusal;
use crate::publish::{self, PublishError, StoreView};
use crate::store::Store;
use crate::zone::{ChangeKind, Node, Records, Version};

/// The zone that the next build is compared with, and why the two differ.
pub struct OtherZone {
    /// Its file or `axfr://` source.
    pub source: String,
    /// As sentences, for each domain that differs.
    pub domain_causes: HashMap<Name, Vec<String>>,
    /// For the records outside the domains.
    pub other_causes: Vec<String>,
}

impl Difference {
    /// What would change if the next build took the place of `theirs`, which came from `source`.
    pub fn against(
        settings: &Settings,
        zone: &ZoneSettings,
        theirs: &Version,
        source: String,
        time: CheckedTime,
        ignored: Ignored,
    ) -> Result<Self, PublishError> {
        let origin = &zone.origin;
        // A proof of equality must not depend on the change feed, so it reads the whole store.
        let preview = publish::preview(settings, &[zone], time, true)?.remove(0)?;
        let Some(content) = preview.content else {
            return Err(PublishError::Unpublished(origin.clone()));
        };
        let inputs = &preview.inputs;
        let ours = Records::without_nsec3(content.names);
        let is_fixed = |name: NameRef<'_>| inputs.is_fixed(name);
        let mut difference = Self::new(origin, theirs.records().clone(), ours, is_fixed, ignored);
        difference.to = None;
        difference.next_serial = preview.next_serial;
        // The next build's keys are not known before it runs, so the last version's stand in.
        let last = content.previous.as_deref();
        let our_apex = last.and_then(|version| version.records().names.get(origin.view()));
        let their_apex = theirs.records().names.get(origin.view());
        difference.notes = key_notes(zone, their_apex, our_apex, ignored);
        difference.key_tags = KeyTagChanges::between(their_apex, our_apex);
        difference.refusal_id = preview.refusal.as_ref().and_then(Refusal::id);
        difference.refusal = preview.refusal.map(|refusal| refusal.to_string());

        let comparison = &difference.comparison;
        let store = Store::open(&settings.store, Access::Read)?;
        let store = StoreView::preview(settings, &store, time.for_timers())?;
        let finder = CauseFinder::new(settings, inputs, &store, &difference)?;
        let mut domain_causes = HashMap::new();
        let mut reasons = HashMap::new();
        for domain in &comparison.domains {
            if domain.effect.kind == ChangeKind::Removed {
                reasons.insert(domain.name.clone(), finder.reasons_against(&domain.name));
            }
            let causes = finder.of_domain(&domain.name, domain.effect, &domain.hosts);
            domain_causes.insert(domain.name.clone(), causes);
        }
        let other_causes = comparison.others.iter().map(|name| finder.of_other(name));
        let other_causes = other_causes.collect();
        difference.reasons = reasons;
        difference.other_zone = Some(OtherZone {
            source,
            domain_causes,
            other_causes,
        });
        Ok(difference)
    }
}

fn key_notes(
    zone: &ZoneSettings,
    their_apex: Option<Node<'_>>,
    our_apex: Option<Node<'_>>,
    ignored: Ignored,
) -> Vec<String> {
    let has_keys = our_apex.is_some_and(|apex| apex.has(Rtype::DNSKEY));
    if zone.dnssec && !has_keys && !ignored.covers_keys() {
        let note = "the DNSKEY records cannot be compared before the first signed build; \
                    add --ignore dnssec";
        return vec![note.to_owned()];
    }
    ignored.key_notes(their_apex, our_apex)
}
