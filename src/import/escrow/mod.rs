//! Registry data escrow deposits (RFC 8909), in the XML model of RFC 9022.

mod counts;
mod object;
mod order;
mod series;
mod xml;

use super::deposit::{Deposit, DepositType};
use super::staging::{InputKind, Staging};
use super::{cell, date};
use crate::input::{InputError, Source};
use crate::store::load::ObjectKind;
pub use counts::check_series_counts;
use object::ObjectReader;
pub use series::{StagedDeposit, deposits_by_zone, relate_deposits};
use xml::{XmlElement, XmlReader};

/// The two parts of a deposit that list objects.
#[derive(Clone, Copy)]
enum DepositSection {
    Deletes,
    Contents,
}

impl DepositSection {
    fn of(element: &XmlElement) -> Option<Self> {
        if element.is("rde", "deletes") {
            Some(Self::Deletes)
        } else if element.is("rde", "contents") {
            Some(Self::Contents)
        } else {
            None
        }
    }
}

pub fn read(source: Source, staging: &mut Staging<'_>) -> Result<(), InputError> {
    staging.begin_input(&source.path, InputKind::Deposit(Box::default()));
    let mut xml = XmlReader::new(source);
    let mut deposit = read_root(&mut xml)?;
    while let Some(mut part) = xml.enter()? {
        let Some(section) = DepositSection::of(&part) else {
            xml.fill(&mut part)?;
            if part.is("rde", "watermark") {
                let mut objects = ObjectReader { xml: &xml, staging };
                deposit.watermark = objects.parse_text(&part, date::parse);
            }
            continue;
        };
        // A section may hold millions of objects, so they are read one at a time.
        while let Some(mut element) = xml.enter()? {
            xml.fill(&mut element)?;
            let objects = ObjectReader { xml: &xml, staging };
            take_object(&mut deposit, section, &element, objects)?;
            if staging.faults.is_hopeless() {
                return Ok(());
            }
        }
    }
    if xml.enter()?.is_some() {
        let cause = "the file has more content after the deposit; give each deposit its own file";
        return Err(xml.here().fault(cause).into());
    }
    counts::check_own(&deposit, staging);
    finish_input(deposit, staging);
    Ok(())
}

/// Enters `<deposit>`, and reads its attributes.
fn read_root(xml: &mut XmlReader) -> Result<Deposit, InputError> {
    let root = match xml.enter()? {
        Some(root) if root.is("rde", "deposit") => root,
        _ => {
            let cause = "this XML is not an escrow deposit: expected <deposit> of \
                urn:ietf:params:xml:ns:rde-1.0";
            return Err(xml.here().fault(cause).into());
        }
    };
    let kind = match root.attribute("type").unwrap_or_default() {
        "FULL" => DepositType::Full,
        "INCR" => DepositType::Incremental,
        "DIFF" => DepositType::Differential,
        other => {
            let cause = "a deposit's type must be FULL, INCR or DIFF";
            return Err(xml.place(root.line).bad_value(other, cause).into());
        }
    };
    let resend = root.attribute("resend").unwrap_or("0");
    let Ok(resend) = resend.parse() else {
        let cause = "resend must be a number, like 1";
        return Err(xml.place(root.line).bad_value(resend, cause).into());
    };
    Ok(Deposit {
        kind,
        resend,
        id: root.attribute("id").map(str::to_owned),
        previous_id: root.attribute("prevId").map(str::to_owned),
        ..Deposit::default()
    })
}

/// Takes one child of a section.
fn take_object(
    deposit: &mut Deposit,
    section: DepositSection,
    element: &XmlElement,
    mut objects: ObjectReader<'_, '_>,
) -> Result<(), InputError> {
    use DepositSection::{Contents, Deletes};

    if matches!(section, Contents) {
        deposit.count_object(&element.namespace);
    }
    match (section, element.namespace.as_str(), element.name.as_str()) {
        (Contents, "rdeDomain", "domain") => objects.domain(element),
        (Contents, "rdeNNDN", "NNDN") => deposit.reserved.extend(objects.reserved_names(element)),
        (Contents, "rdeHost", "host") => {
            if let Some(name) = objects.host(element) {
                let id = element.text_of("roid");
                if !id.is_empty() {
                    deposit.host_ids.insert(id.to_owned(), name);
                }
            }
        }
        (Contents, "rdeHeader", "header") => take_header(deposit, element, objects),
        // A full deposit's deletions are to be ignored (RFC 8909 §5.1.3).
        (Deletes, _, _) if deposit.kind == DepositType::Full => {}
        (Deletes, "rdeDomain", "delete") => {
            for name in element.all("name") {
                objects.deletion(ObjectKind::Domain, name);
            }
        }
        (Deletes, "rdeHost", "delete") => {
            for name in element.all("name") {
                objects.deletion(ObjectKind::Host, name);
            }
            if element.text_of("name").is_empty() {
                for id in element.all("roid") {
                    let pos = objects.staging.pos_of(&objects.xml.place(id.line));
                    deposit.deleted_host_ids.push((id.text().to_owned(), pos));
                }
            }
        }
        (Deletes, "rdeNNDN", "delete") => {
            deposit.unreserved.extend(objects.reserved_names(element))
        }
        (_, "csvDomain" | "csvHost" | "csvNNDN", _) => {
            let cause = "this deposit uses the CSV model; ask for one in the XML model";
            return Err(objects.xml.place(element.line).fault(cause).into());
        }
        (_, _, name @ ("domain" | "host" | "NNDN")) => {
            let cause = "this element is not in its namespace of RFC 9022, or not in <contents>";
            let place = objects.xml.place(element.line);
            return Err(place.bad_value(name, cause).into());
        }
        // Contacts, registrars and the like.
        _ => {}
    }
    Ok(())
}

fn take_header(deposit: &mut Deposit, header: &XmlElement, mut objects: ObjectReader<'_, '_>) {
    deposit.tld = cell::name(header.text_of("tld").trim_start_matches('.')).ok();
    deposit.stated = counts::stated(header, deposit.tld.as_ref(), &mut objects);
    // RFC 9022 §5.9.1: these have one of them in the place of the TLD.
    let mut depositors = ["registrar", "ppsp", "reseller"].into_iter();
    let depositor = depositors.find(|tag| !header.text_of(tag).is_empty());
    if let Some(depositor) = depositor
        && objects.staging.replace
    {
        let cause = format!(
            "the deposit holds only the domains of one {depositor}, so --replace would remove all \
             others; leave out --replace"
        );
        let fault = objects.xml.place(header.line).fault(cause);
        objects.staging.faults.push(fault);
    }
}

/// Settles which zones the deposit speaks for.
fn finish_input(deposit: Deposit, staging: &mut Staging<'_>) {
    if let Some(tld) = &deposit.tld
        && staging.settings.zone(tld).is_some()
    {
        staging.current_input().domain_zones.insert(tld.clone());
    }
    let input = staging.current_input();
    // A deposit lists the nameservers of other zones too, but is not their list of hosts. Only
    // where neither a header nor a domain tells its zones do its hosts tell them.
    if deposit.tld.is_some() || !input.domain_zones.is_empty() {
        input.host_zones = input.domain_zones.clone();
    }
    input.kind = InputKind::Deposit(Box::new(deposit));
}
