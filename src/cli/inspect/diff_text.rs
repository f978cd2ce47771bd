//! A difference as text for people.

use std::io::{self, Write};

use crate::cli::groups::{ChangeGrouper, Listing};
use crate::cli::table::{change_line, count};
use crate::cli::wrap::for_stdout;
use crate::inspect::{Difference, DomainDifference, KeyTagChanges, RecordChanges, record_text};
use crate::zone::ChangeKind;

/// Lists every domain.
pub fn write_text(difference: &Difference, colour: bool, out: &mut impl Write) -> io::Result<()> {
    write_listing(difference, Listing::All, colour, out)
}

pub fn write_listing(
    difference: &Difference,
    listing: Listing,
    colour: bool,
    out: &mut impl Write,
) -> io::Result<()> {
    let origin = &difference.origin;
    let mut span = match (difference.from, difference.to) {
        (Some(from), Some(to)) => format!("serial {from} → {to}"),
        (Some(from), None) => format!("serial {from} → next build"),
        (None, _) => "first build".to_owned(),
    };
    if let Some(other) = &difference.other_zone {
        span = format!("{}, {span}", other.source);
    }
    if difference.is_empty() {
        return writeln!(out, "{origin}: no changes ({span})");
    }
    let comparison = &difference.comparison;
    let added = comparison.count(ChangeKind::Added);
    let removed = comparison.count(ChangeKind::Removed);
    let modified = comparison.count(ChangeKind::Modified);
    writeln!(
        out,
        "{origin}: {added} added, {removed} removed, {modified} modified ({span})"
    )?;

    let mut lines = DiffWriter { out, colour };
    if listing == Listing::Summary {
        lines.write_groups(difference)?;
    } else {
        for domain in difference.domains() {
            lines.write_domain(&domain)?;
        }
    }
    if !comparison.others.is_empty() {
        lines.write("~ records outside the domains")?;
        lines.write_records(&difference.other_records())?;
        if let Some(other) = &difference.other_zone {
            lines.write_causes(&other.other_causes)?;
        }
    }
    for note in &difference.notes {
        lines.write(&format!("~ {note}"))?;
        if note == KeyTagChanges::NOTE {
            lines.write_key_tags(&difference.key_tags)?;
        }
    }
    if let Some(why) = &difference.refusal {
        lines.write(&for_stdout(format!(
            "{origin}: the build would be refused: {why}"
        )))?;
    }
    if !difference.passing_holds.is_empty() {
        let holds = count(difference.passing_holds.len(), "new hold");
        lines.write(&format!("{origin}: {holds} would still be published"))?;
    }
    Ok(())
}

/// Writes lines, in the colour of their sign if it is asked to.
struct DiffWriter<W> {
    out: W,
    colour: bool,
}

impl<W: Write> DiffWriter<W> {
    fn write(&mut self, line: &str) -> io::Result<()> {
        const RED: u8 = 31;
        const GREEN: u8 = 32;
        const YELLOW: u8 = 33;
        let colour = match line.trim_start().chars().next() {
            Some('+') if self.colour => GREEN,
            Some('-') if self.colour => RED,
            Some('~') if self.colour => YELLOW,
            _ => return writeln!(self.out, "{line}"),
        };
        writeln!(self.out, "\x1b[{colour}m{line}\x1b[0m")
    }

    fn write_groups(&mut self, difference: &Difference) -> io::Result<()> {
        let mut grouper = ChangeGrouper::default();
        for domain in difference.domains() {
            grouper.add(&domain);
        }
        let groups = grouper.finish();
        for group in &groups {
            if group.is_rare() {
                for &index in &group.members {
                    self.write_domain(&difference.domain(index))?;
                }
            } else {
                for line in group.lines() {
                    self.write(&for_stdout(line))?;
                }
            }
        }
        if groups.iter().any(|group| !group.is_rare()) {
            self.write("Add --all to list every domain.")?;
        }
        Ok(())
    }

    fn write_domain(&mut self, domain: &DomainDifference<'_>) -> io::Result<()> {
        self.write(&change_line(domain.name, domain.effect, domain.reasons))?;
        if domain.effect.kind != ChangeKind::Removed {
            self.write_records(&domain.records)?;
        }
        self.write_causes(domain.causes)
    }

    fn write_causes(&mut self, causes: &[String]) -> io::Result<()> {
        for cause in causes {
            self.write(&for_stdout(format!("    because {cause}")))?;
        }
        Ok(())
    }

    fn write_key_tags(&mut self, tags: &KeyTagChanges) -> io::Result<()> {
        for tag in &tags.removed {
            self.write(&format!("    - DNSKEY with key tag {tag}"))?;
        }
        for tag in &tags.added {
            self.write(&format!("    + DNSKEY with key tag {tag}"))?;
        }
        Ok(())
    }

    fn write_records(&mut self, records: &RecordChanges) -> io::Result<()> {
        for record in &records.removed {
            self.write(&format!("    - {}", record_text(record.view())))?;
        }
        for record in &records.added {
            self.write(&format!("    + {}", record_text(record.view())))?;
        }
        Ok(())
    }
}
