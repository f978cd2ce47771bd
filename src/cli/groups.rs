//! Like changes in groups, so that the one odd change among thousands is seen.

use std::collections::{BTreeSet, HashMap};
use std::io::{self, IsTerminal};

use super::table::{change_reason, change_sign};
use crate::dns::{Name, NameRef, Record, Rtype};
use crate::inspect::DomainDifference;
use crate::zone::ChangeKind;

/// How many domains a group names.
const EXAMPLES: usize = 3;

/// A change that more domains have is shown as a group. Otherwise it is rare, and is listed.
pub const RARE: usize = 3;

/// How many domains with rare changes of one kind are listed. More than that are routine.
const MOST_RARE: usize = 20;

#[derive(clap::Args)]
pub struct ListingArgs {
    /// Group similar changes, with counts and examples [default on a terminal]
    #[arg(long, conflicts_with = "all")]
    summary: bool,
    /// List every changed domain
    #[arg(long)]
    all: bool,
}

/// How a command's text shows the changed domains.
#[derive(Clone, Copy, PartialEq)]
pub enum Listing {
    /// As the command has always printed them into a pipe.
    Piped,
    Summary,
    All,
}

impl ListingArgs {
    pub fn listing(&self) -> Listing {
        if self.all {
            Listing::All
        } else if self.summary || io::stdout().is_terminal() {
            Listing::Summary
        } else {
            Listing::Piped
        }
    }
}

/// Changes that are the same but for the domain.
pub struct ChangeGroup {
    likeness: Likeness,
    /// Places in the list that was grouped, in its order.
    pub members: Vec<usize>,
    examples: Vec<String>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Likeness {
    sign: char,
    /// Such as `serverHold`, or `nameservers, DS removed`.
    reason: String,
    /// The nameservers that went and came, and the causes that `diff --against` found.
    details: Vec<String>,
}

/// Sorts domains into groups.
#[derive(Default)]
pub struct ChangeGrouper {
    groups: HashMap<Likeness, ChangeGroup>,
    count: usize,
}

impl ChangeGrouper {
    /// A domain without its records is grouped only by the kind of its change.
    pub fn add(&mut self, domain: &DomainDifference<'_>) {
        let mut details = Vec::new();
        if domain.effect.kind == ChangeKind::Modified {
            let went = nameservers(&domain.records.removed);
            let came = nameservers(&domain.records.added);
            details.extend(nameserver_change(&went, &came));
        }
        details.extend(domain.causes.iter().map(|cause| format!("because {cause}")));
        let likeness = Likeness {
            sign: change_sign(domain.effect.kind),
            reason: change_reason(domain.effect, domain.reasons),
            details,
        };
        let group = self.groups.entry(likeness.clone());
        let group = group.or_insert_with(|| ChangeGroup::new(likeness));
        group.members.push(self.count);
        if group.examples.len() < EXAMPLES {
            group.examples.push(domain.name.view().friendly());
        }
        self.count += 1;
    }

    /// The smallest groups come first.
    pub fn finish(self) -> Vec<ChangeGroup> {
        let mut groups: Vec<_> = self.groups.into_values().collect();
        groups.sort_unstable_by_key(|group| group.members[0]);
        let mut kept = Vec::new();
        let mut rare_by_kind = HashMap::<Likeness, Vec<ChangeGroup>>::new();
        for group in groups {
            if group.is_rare() {
                let kind = Likeness {
                    details: vec!["with different details".to_owned()],
                    ..group.likeness.clone()
                };
                rare_by_kind.entry(kind).or_default().push(group);
            } else {
                kept.push(group);
            }
        }
        for (kind, rare) in rare_by_kind {
            let domains: usize = rare.iter().map(|group| group.members.len()).sum();
            if domains > MOST_RARE {
                kept.push(ChangeGroup::merged(kind, rare));
            } else {
                kept.extend(rare);
            }
        }
        kept.sort_unstable_by_key(|group| (group.members.len(), group.members[0]));
        kept
    }
}

impl ChangeGroup {
    fn new(likeness: Likeness) -> Self {
        Self {
            likeness,
            members: Vec::new(),
            examples: Vec::new(),
        }
    }

    fn merged(likeness: Likeness, parts: Vec<Self>) -> Self {
        let mut group = Self::new(likeness);
        for part in parts {
            group.members.extend(part.members);
            group.examples.extend(part.examples);
        }
        group.members.sort_unstable();
        group.examples.truncate(EXAMPLES);
        group
    }

    pub fn is_rare(&self) -> bool {
        self.members.len() <= RARE
    }

    /// What a rare group's domains have in common, beyond their sign and reason.
    pub fn details(&self) -> &[String] {
        &self.likeness.details
    }

    /// For a group that is not rare: `~ 3,568 domains: nameservers`, the details and the examples.
    pub fn lines(&self) -> Vec<String> {
        let Likeness {
            sign,
            reason,
            details,
        } = &self.likeness;
        let mut parts = details.as_slice();
        let mut headline = format!("{sign} {} domains", with_commas(self.members.len()));
        match parts {
            // "nameservers" says nothing that the arrow does not.
            [change, rest @ ..] if reason == "nameservers" && change.contains('→') => {
                headline += &format!(": {change}");
                parts = rest;
            }
            _ if reason.is_empty() => {}
            _ => headline += &format!(": {reason}"),
        }
        let mut lines = vec![headline];
        lines.extend(parts.iter().map(|detail| format!("    {detail}")));
        lines.push(format!("    such as {}", self.examples.join(", ")));
        lines
    }
}

fn nameservers(records: &[Record]) -> BTreeSet<Name> {
    let records = records.iter().filter(|record| record.rtype == Rtype::NS);
    let names = records.filter_map(|record| NameRef::split(&record.rdata));
    names.map(|(name, _)| name.to_name()).collect()
}

/// A nameserver that is in both sets has only got another TTL.
fn nameserver_change(went: &BTreeSet<Name>, came: &BTreeSet<Name>) -> Option<String> {
    if went == came {
        return None;
    }
    let only_in = |these: &BTreeSet<Name>, those| {
        let names: Vec<_> = these.difference(those).map(Name::to_string).collect();
        if names.is_empty() {
            return "(none)".to_owned();
        }
        names.join(", ")
    };
    Some(format!("{} → {}", only_in(went, came), only_in(came, went)))
}

/// `3,568`.
fn with_commas(number: usize) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", with_commas(number / 1000), number % 1000),
    }
}
