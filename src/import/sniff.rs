//! Telling the kind of a file from its first lines.

use super::csv::Start;
use crate::dns::Name;
use crate::dns::text::{Parser, Step};
use crate::input::{Fault, Place, Source};

/// How many lines may stand before the header or the first record.
const PREAMBLE: usize = 1000;

pub enum Format {
    Csv(Start),
    Zone,
    Deposit,
}

pub fn format(source: &Source) -> Result<Format, Fault> {
    let head = String::from_utf8_lossy(source.head()).replace("\r\n", "\n");
    if head.trim_start().starts_with('<') {
        return Ok(Format::Deposit);
    }
    let lines = || head.split(['\n', '\r']).zip(1..).take(PREAMBLE);
    let mut commented_header = None;
    for (line, number) in lines() {
        match Start::find(line, number) {
            // A zone file's comment, unless no record follows: then the first column is empty.
            Some(start) if line.starts_with(';') => _ = commented_header.get_or_insert(start),
            Some(start) if start.is_certain || !is_master_line(line) => {
                return Ok(Format::Csv(start));
            }
            _ if is_master_line(line) => return Ok(Format::Zone),
            _ => {}
        }
    }
    if let Some(start) = commented_header {
        return Ok(Format::Csv(start));
    }
    // A zone file that is faulty throughout, or has only comments so far: its reader will tell.
    let telling = |word: &str| ["IN", "NS", "SOA"].contains(&word);
    let mut content = lines()
        .filter(|(line, _)| !line.trim().is_empty())
        .peekable();
    let (first, line) = content.peek().copied().unwrap_or(("", 1));
    if first.starts_with(';') || content.any(|(line, _)| line.split_whitespace().any(telling)) {
        return Ok(Format::Zone);
    }
    let path = source.path.clone();
    let place = Place { path, line };
    Err(match first {
        "" => place.fault("the file is empty"),
        _ => place.bad_value(
            first,
            "this begins no zone file, escrow deposit or CSV file; CSV needs a header like \
             name,status,nameservers,ds or host,addresses",
        ),
    })
}

fn is_master_line(line: &str) -> bool {
    let mut parser = Parser::with_origin(&Name::root());
    parser.assume_ttl();
    let opens_soa = || {
        line.split_whitespace()
            .any(|w| w.eq_ignore_ascii_case("SOA"))
    };
    match parser.line(line) {
        _ if line.starts_with('$') => true,
        Ok(Step::Nothing) => parser.is_within_entry() && opens_soa(),
        step => step.is_ok(),
    }
}
