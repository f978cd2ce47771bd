//! Telling the format of a file from its first lines.

use super::csv::HeaderLine;
use crate::dns::Name;
use crate::dns::text::{ParsedLine, Parser};
use crate::input::{Fault, Place, Source};

/// How many lines may stand before the header or the first record.
const PREAMBLE: usize = 1000;

pub enum FileFormat {
    Csv(HeaderLine),
    Zone,
    Deposit,
}

pub fn format(source: &Source) -> Result<FileFormat, Fault> {
    let head = String::from_utf8_lossy(source.head()).replace("\r\n", "\n");
    if head.trim_start().starts_with('<') {
        return Ok(FileFormat::Deposit);
    }
    let lines: Vec<&str> = head.split(['\n', '\r']).take(PREAMBLE).collect();
    if let Some(format) = by_header_or_record(&lines) {
        return Ok(format);
    }

    let place = |line| Place {
        path: source.path.clone(),
        line,
    };
    let mut numbered = lines.iter().zip(1..);
    let Some((first, number)) = numbered.find(|(line, _)| !line.trim().is_empty()) else {
        return Err(place(1).fault("the file is empty"));
    };
    // A zone file that has only comments so far, or is faulty throughout. Its reader can say more.
    if first.starts_with(';') || lines.iter().any(|line| has_zone_file_word(line)) {
        return Ok(FileFormat::Zone);
    }
    Err(place(number).bad_value(
        first,
        "this is not the start of a zone file, an escrow deposit or a CSV file; CSV needs a \
         header like \
         name,status,nameservers,ds or host,addresses",
    ))
}

/// The first line that is a CSV header or a master-file entry decides.
fn by_header_or_record(lines: &[&str]) -> Option<FileFormat> {
    let mut commented_header = None;
    for (line, number) in lines.iter().zip(1..) {
        match HeaderLine::parse(line, number) {
            // This is a zone file's comment if a record follows. If none does, it is a header
            // with semicolons whose first column has no title.
            Some(header) if line.starts_with(';') => {
                commented_header.get_or_insert(header);
            }
            Some(header) if header.all_columns_known || !is_master_line(line) => {
                return Some(FileFormat::Csv(header));
            }
            _ if is_master_line(line) => return Some(FileFormat::Zone),
            _ => {}
        }
    }
    commented_header.map(FileFormat::Csv)
}

fn has_zone_file_word(line: &str) -> bool {
    line.split_whitespace()
        .any(|word| matches!(word, "IN" | "NS" | "SOA"))
}

/// Whether the line is a directive, a record, or the start of an SOA in parentheses.
fn is_master_line(line: &str) -> bool {
    if line.starts_with('$') {
        return true;
    }
    let mut parser = Parser::with_origin(&Name::root());
    parser.assume_ttl();
    match parser.line(line) {
        Ok(ParsedLine::Nothing) => {
            let mut words = line.split_whitespace();
            parser.is_within_entry() && words.any(|word| word.eq_ignore_ascii_case("SOA"))
        }
        Ok(_) => true,
        Err(_) => false,
    }
}
