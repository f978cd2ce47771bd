//! The fixed part of a zone.

use std::collections::HashSet;

use super::glue_refs::nameservers_in_zone;
use super::{GlueRefs, Node, Rrset, Tree, TreeBuilder, Warning};
use crate::dns::{Ds, DsError, Name, NameRef, Record, Rtype, Serial, Soa};
use crate::registry::{self, Domain, NameserverLimits, Reason, Reasons};

/// The most bytes that an RRset may take in a message. The rest of the 65,535 is left for the
/// header, the question, the first owner, OPT and TSIG.
const MAX_RRSET_BYTES: usize = 64_000;

/// What a record takes in a message besides its rdata, if its owner is compressed.
const RECORD_OVERHEAD: usize = 12;

#[derive(Clone, Debug, PartialEq)]
pub struct Template {
    pub origin: Name,
    /// Everything but `keys`. Its first node is the apex, with NS and one SOA of serial 0.
    pub tree: Tree,
    /// The DNSKEY, CDS and CDNSKEY records of other signers.
    pub keys: Vec<Record>,
    pub warnings: Vec<Warning>,
    /// The owners of the DNAME records in `tree`, which has nothing below them.
    dnames: Vec<Name>,
    /// The names of `tree` in wire form. A full read asks for every domain, and a search is slower.
    owners: HashSet<Box<[u8]>>,
}

impl Template {
    /// A fault comes with the index of the record that has it, if one does.
    pub fn new(origin: &Name, records: &[Record]) -> Result<Self, (Option<usize>, TemplateError)> {
        let (keys, mut fixed): (_, Vec<_>) =
            records.iter().cloned().partition(|r| r.rtype.is_key());
        // The template's serial is ignored, so it must not show as a change.
        for record in fixed.iter_mut().filter(|record| record.rtype == Rtype::SOA) {
            if let Some(soa) = Soa::parse(&record.rdata) {
                record.rdata = soa.with_serial(Serial(0));
            }
        }
        let tree = Tree::from_records(fixed);
        for (index, record) in records.iter().enumerate() {
            let node = tree.get(record.owner.view());
            check(origin, record, node).map_err(|error| (Some(index), error))?;
        }
        for rtype in [Rtype::SOA, Rtype::NS] {
            if !tree.get(origin.view()).is_some_and(|apex| apex.has(rtype)) {
                return Err((None, TemplateError::Missing(rtype, origin.clone())));
            }
        }
        let mut template = Self::without_barred_names(origin, &tree);
        template.keys = keys;
        template.warnings.extend(lost_dots(&template.tree, origin));
        let unaddressed = apex_hosts_without_address(&template.tree, origin);
        template.warnings.extend(unaddressed);
        Ok(template)
    }

    /// Takes the nodes of `fixed`, and warns of those that no zone may have.
    fn without_barred_names(origin: &Name, fixed: &Tree) -> Self {
        let mut template = Self {
            origin: origin.clone(),
            tree: Tree::default(),
            keys: Vec::new(),
            warnings: Vec::new(),
            dnames: Vec::new(),
            owners: HashSet::new(),
        };
        let mut kept = TreeBuilder::default();
        // In canonical order, a DNAME comes before all that lies below it.
        for node in fixed.nodes() {
            let is_apex = node.name() == origin.view();
            if !is_apex && let Some(warning) = template.bars(node.name()) {
                template.warnings.push(warning);
                continue;
            }
            if node.has(Rtype::DNAME) {
                template.dnames.push(node.name().to_name());
            }
            template.owners.insert(node.name().wire().into());
            kept.push(node);
        }
        template.tree = kept.finish();
        template
    }

    /// Why the zone can have no record at this name, be it a domain, a host or a fixed one.
    pub(super) fn bars(&self, name: NameRef<'_>) -> Option<Warning> {
        if registry::is_too_long_for_owner(name) {
            let name = name.to_name();
            return Some(Warning::TooLong { name });
        }
        // RFC 6672 §2.4. Knot and NSD insist on it even where a delegation hides both names.
        let dname = self.dname_over(name)?;
        Some(Warning::BelowDname {
            name: name.to_name(),
            dname: dname.clone(),
        })
    }

    /// What a published zone shows of its template: all but the delegations and their glue. The way
    /// to the zone's own nameservers always counts as fixed.
    pub fn stand_in(origin: &Name, names: &Tree) -> Self {
        let apex = names.get(origin.view());
        let own_hosts: Vec<_> = apex.into_iter().flat_map(Node::nameservers).collect();
        let glue_refs = GlueRefs::of(names, origin);
        let mut records = Vec::new();
        for node in names.nodes() {
            let name = node.name();
            let leads_to_own_host = own_hosts.iter().any(|host| host.is_within(name));
            let is_from_store = node.has(Rtype::NS) || glue_refs.contains(name);
            if name == origin.view() || leads_to_own_host || !is_from_store {
                let content = node.content().flat_map(|rrset| rrset.records(name));
                records.extend(content.map(|record| record.to_record()));
            }
        }
        Self::without_barred_names(origin, &Tree::from_records(records))
    }

    /// Judges a domain of this zone: the publishability rule, and the DNAME records here.
    pub fn judge(&self, domain: &Domain, limits: NameserverLimits) -> Reasons {
        let mut reasons = registry::judge(domain, limits);
        if self.dname_over(domain.name.view()).is_some() {
            reasons.insert(Reason::BelowDname);
        }
        reasons
    }

    /// The owner of the DNAME that `name` lies below.
    fn dname_over(&self, name: NameRef<'_>) -> Option<&Name> {
        self.dnames.iter().find(|dname| name.is_below(dname.view()))
    }

    /// Whether a CNAME or DNAME answers for this name.
    pub(super) fn is_alias(&self, name: NameRef<'_>) -> bool {
        let is_cname = self.tree.get(name).is_some_and(|it| it.has(Rtype::CNAME));
        is_cname || self.dname_over(name).is_some()
    }

    /// Whether the template has records at this name, which then win over the store's.
    pub fn has(&self, name: NameRef<'_>) -> bool {
        self.owners.contains(name.wire())
    }
}

/// Warns of owners and targets that look as if the origin was appended to a full name.
fn lost_dots(tree: &Tree, origin: &Name) -> Vec<Warning> {
    let mut warnings = Vec::new();
    for record in tree.records() {
        warnings.extend(Warning::lost_dot(record.owner, record.owner, origin));
        if matches!(record.rtype, Rtype::NS | Rtype::SOA | Rtype::CNAME)
            && let Some((target, _)) = NameRef::split(record.rdata)
        {
            warnings.extend(Warning::lost_dot(record.owner, target, origin));
        }
    }
    warnings.dedup();
    warnings
}

/// Warns of the apex's nameservers that depend on the store. No version goes out while one of them
/// cannot be resolved, as BIND would reject it.
fn apex_hosts_without_address(tree: &Tree, origin: &Name) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let Some(apex) = tree.get(origin.view()) else {
        return warnings;
    };
    for host in nameservers_in_zone(apex, origin) {
        let has_address = tree.get(host).is_some_and(Node::has_address);
        // A fixed delegation leads to the host, unless it needs that host itself.
        let cut = tree.delegations_over(host, origin.view()).last();
        let is_delegated = cut.is_some_and(|cut| cut.nameservers().all(|other| other != host));
        if !has_address && !is_delegated {
            let host = host.to_name();
            warnings.push(Warning::ApexNeedsStore { host });
        }
    }
    warnings
}

fn bytes_in_message(rrset: Rrset<'_>) -> usize {
    let sizes = rrset.rdatas().map(|rdata| RECORD_OVERHEAD + rdata.len());
    sizes.sum()
}

/// `node` has all of the template's records at the record's name.
fn check(origin: &Name, record: &Record, node: Option<Node<'_>>) -> Result<(), TemplateError> {
    let owner = record.owner.clone();
    let rtype = record.rtype;
    let at_apex = owner == *origin;
    let rrset = |rtype| node.and_then(|node| node.rrset(rtype));
    let count = |rtype| rrset(rtype).map_or(0, |rrset| rrset.rdatas().count());
    let bytes = rrset(rtype).map_or(0, bytes_in_message);
    let alone = node.is_some_and(|node| node.records().count() == 1);
    let error = if !owner.view().is_within(origin.view()) {
        TemplateError::Outside(owner, origin.clone())
    } else if owner.view().has_wildcard() {
        TemplateError::Wildcard(owner)
    } else if rtype.is_derived() {
        TemplateError::Derived(rtype)
    } else if !at_apex && (rtype == Rtype::SOA || rtype.is_key()) {
        TemplateError::ApexOnly(rtype, owner)
    } else if at_apex && matches!(rtype, Rtype::DS | Rtype::DNAME | Rtype::CNAME) {
        TemplateError::NotAtApex(rtype)
    } else if matches!(rtype, Rtype::SOA | Rtype::DNAME) && count(rtype) > 1 {
        TemplateError::Twice(rtype, owner)
    } else if rtype == Rtype::CNAME && !alone {
        TemplateError::Cname(owner)
    } else if rtype == Rtype::DS && count(Rtype::NS) == 0 {
        TemplateError::DsWithoutNs(owner)
    } else if rtype == Rtype::DNAME && count(Rtype::NS) > 0 {
        // RFC 6672 §2.3 allows the two together only at an apex.
        TemplateError::DnameBesideNs(owner)
    } else if matches!(rtype, Rtype::DS | Rtype::CDS)
        && let Err(cause @ DsError::Length { .. }) = Ds::from_rdata(&record.rdata)
    {
        TemplateError::Digest(rtype, owner, cause)
    } else if bytes > MAX_RRSET_BYTES {
        TemplateError::TooLarge(rtype, owner, bytes)
    } else {
        return Ok(());
    };
    Err(error)
}

#[derive(Debug, thiserror::Error)]
pub enum TemplateError {
    #[error("there is no {0} record for {1}; add one with the owner `@`")]
    Missing(Rtype, Name),
    #[error("{0} lies outside the zone {1}; remove it, or write the name relative to the zone")]
    Outside(Name, Name),
    #[error("{0} is a wildcard, which would answer for withheld domains; remove it")]
    Wildcard(Name),
    #[error("zonegen makes the {0} records itself; remove this one")]
    Derived(Rtype),
    #[error("{0} records belong at the apex, not at {1}; write `@` as the owner")]
    ApexOnly(Rtype, Name),
    #[error("a {0} record is not allowed at the apex; remove it")]
    NotAtApex(Rtype),
    #[error("{1} has more than one {0} record; keep one")]
    Twice(Rtype, Name),
    #[error("{0} has both a CNAME and other records; keep one or the other")]
    Cname(Name),
    #[error("{0} has a DS but no NS; add its nameservers or remove the DS")]
    DsWithoutNs(Name),
    #[error("{0} has both a DNAME and NS records; keep one or the other")]
    DnameBesideNs(Name),
    #[error("a {0} record of {1} is malformed: {2}")]
    Digest(Rtype, Name, DsError),
    #[error(
        "the {0} records of {1} take {2} bytes, and a DNS message has room for \
         {MAX_RRSET_BYTES}; remove some"
    )]
    TooLarge(Rtype, Name, usize),
}
