use super::*;
use crate::dns::{NameError, Rtype};

/// Each record's line with single spaces, or the first error.
fn read(text: &str) -> Result<Vec<String>, TextError> {
    let mut parser = Parser::with_guess(None);
    let mut lines = Vec::new();
    for line in text.lines() {
        parser.line(line)?;
        if let Some(record) = parser.record() {
            let mut out = Vec::new();
            write_record(record, &mut out);
            lines.push(String::from_utf8(out).unwrap().trim().replace('\t', " "));
        }
    }
    parser.end_file().map(|()| lines)
}

#[test]
fn records_take_origin_owner_and_ttl_from_what_stands_before() {
    let text = "Koeln. SOA a.nic hostmaster ( 7 ; serial\n 1h 15m 1w 1d )\n\
                \tIN 60 NS A.NIC\nx NS @\n$TTL 1h30m\n$ORIGIN x\ny 5 ns z.\n ns z";
    let expected = [
        "koeln. 86400 IN SOA a.nic.koeln. hostmaster.koeln. 7 3600 900 604800 86400",
        "koeln. 60 IN NS a.nic.koeln.",
        "x.koeln. 60 IN NS koeln.",
        "y.x.koeln. 5 IN NS z.",
        "y.x.koeln. 5400 IN NS z.x.koeln.",
    ];
    assert_eq!(read(text).unwrap(), expected);
}

/// After a blank line the parser has no head to repeat, and reads each line in full.
#[test]
fn a_repeated_head_is_read_as_it_would_be_on_its_own() {
    const HEADS: [&str; 9] = [
        "a NS ",
        "a 5 IN NS\t",
        " NS ",
        "a TXT ",
        "a \"TXT\"",
        "a ( TXT ",
        "a TXT",
        "$TTL 7 ;",
        "@ SOA a b ",
    ];
    const ENDS: [&str; 10] = [
        "b",
        "c. ; d",
        "",
        "b c",
        "\"b c\"",
        "( b",
        "b )",
        "\\# 1 00",
        "1 2 3 4 5",
        "\u{a0}\"",
    ];
    let mut random = fastrand::Rng::with_seed(1);
    let origin = "koeln".parse().unwrap();
    let mut records = 0;
    for _ in 0..200 {
        let mut parser = Parser::with_origin(&origin);
        let mut forgetful = Parser::with_origin(&origin);
        let mut head = "";
        for _ in 0..50 {
            if random.usize(..3) == 0 {
                head = random.choice(HEADS).unwrap();
            }
            let line = format!("{head}{}", random.choice(ENDS).unwrap());
            forgetful.line("").unwrap();
            assert_eq!(parser.line(&line), forgetful.line(&line), "{line}");
            assert_eq!(parser.record(), forgetful.record(), "{line}");
            records += usize::from(parser.record().is_some());
            if random.bool() && parser.is_within_entry() {
                assert_eq!(parser.end_file(), forgetful.end_file());
            }
        }
    }
    assert!(records > 500, "{records}");
}

/// The rdata of one record as it is written back.
fn rewritten(rdata: &str) -> Result<String, SyntaxError> {
    let lines = read(&format!("x. 1 {rdata}")).map_err(|error| error.problem)?;
    Ok(lines[0]["x. 1 IN ".len()..].to_owned())
}

#[test]
fn the_table_is_sorted_for_its_binary_search() {
    assert!(format::FORMATS.is_sorted_by(|a, b| a.rtype < b.rtype));
}

#[test]
fn no_type_has_more_than_two_names_to_lower_case() {
    for format in format::FORMATS {
        let names = format
            .fields
            .iter()
            .filter(|&&field| field == format::RdataField::Domain);
        assert!(names.count() <= 2, "{}", format.name);
    }
}

#[test]
fn escapes_are_decimal() {
    assert_eq!(rewritten(r"NS \065\.\b\032.").unwrap(), r"NS a\046b\032.");
    assert_eq!(
        rewritten(r#"TXT \065 "\"\255;""#).unwrap(),
        r#"TXT "A" "\"\255;""#
    );
    for bad in [r"NS \256.", r"NS \65.", r"NS a\"] {
        assert_eq!(rewritten(bad), Err(SyntaxError::Escape), "{bad}");
    }
}

#[test]
fn names_in_rdata_are_lower_cased_except_in_nsec_and_newer_types() {
    assert_eq!(rewritten("MX 1 A.").unwrap(), "MX 1 a.");
    assert_eq!(rewritten(r"TYPE15 \# 5 0041 014100").unwrap(), "MX 65 a.");
    assert_eq!(rewritten("NSEC A. TYPE1 ns").unwrap(), "NSEC A. A NS");
    assert_eq!(rewritten("LP 1 A.").unwrap(), "LP 1 A.");
}

#[test]
fn generic_data_must_fit_its_length_and_its_type() {
    assert_eq!(
        rewritten(r"TYPE731 \# 2 ab CD").unwrap(),
        r"TYPE731 \# 2 ABCD"
    );
    assert_eq!(rewritten(r#"TXT "\#" 0"#).unwrap(), r##"TXT "#" "0""##);
    assert_eq!(
        rewritten(r"A \# 4 00"),
        Err(SyntaxError::Length {
            stated: 4,
            found: 1
        })
    );
    for bad in [
        r"A \# 3 000000",
        r"NS \# 2 C000",
        r"TXT \# 2 0561",
        r"NSEC \# 4 00 000100",
    ] {
        assert!(
            matches!(rewritten(bad), Err(SyntaxError::Malformed(_))),
            "{bad}"
        );
    }
}

#[test]
fn malformed_rdata_is_written_in_the_generic_form() {
    assert_eq!(rdata_text(Rtype::A, &[1, 2, 3]), r"\# 3 010203");
    assert_eq!(rdata_text(Rtype::DS, &[]), r"\# 0");
}

#[test]
fn values_beyond_their_limits_are_refused() {
    let label = "a".repeat(63);
    let longest = format!("NS {label}.{label}.{label}.{}.", &label[2..]);
    assert_eq!(rewritten(&longest).unwrap(), longest);
    assert_eq!(
        rewritten(&longest.replace("NS ", "NS a.")),
        Err(NameError::LongName.into())
    );
    assert_eq!(
        rewritten(&format!("NS a{label}.")),
        Err(NameError::LongLabel.into())
    );
    assert_eq!(
        rewritten(&format!("TXT {}", "a".repeat(256))),
        Err(SyntaxError::LongString)
    );
    assert_eq!(
        rewritten(&format!("TXT{}", format!(" {label}").repeat(1024))),
        Err(SyntaxError::LongRdata)
    );
    for bad in [
        "x. 2147483648 NS y.",
        "x. 1 MX 65536 y.",
        "x. 1 MX +1 y.",
        "x. 9999w NS y.",
    ] {
        assert!(
            matches!(read(bad).unwrap_err().problem, SyntaxError::Expected(_)),
            "{bad}"
        );
    }
}

/// The cases are YAML so regular that the owner, TTL and values can be taken from its lines.
#[test]
#[ignore = "needs the public test data"]
fn the_parser_cases_of_nlnet_labs_give_their_records() {
    let folder = std::path::PathBuf::from(std::env::var_os("ZONEGEN_TEST_DATA").unwrap());
    let mut cases = 0;
    for file in folder.join("parser").read_dir().unwrap() {
        let yaml = std::fs::read_to_string(file.unwrap().path()).unwrap();
        let (text, result) = yaml
            .split_once("zonefile: |\n")
            .unwrap()
            .1
            .split_once("result:")
            .unwrap();
        let origin = yaml
            .lines()
            .find_map(|line| line.strip_prefix("origin: "))
            .unwrap();
        let text = format!("$ORIGIN {origin}\n{text}").replace("\n  ", "\n");
        cases += 1;
        if result.contains("class: CH") {
            assert_eq!(read(&text).unwrap_err().problem, SyntaxError::Class);
            continue;
        }
        let expected = result.split("- owner").skip(1).map(|record| {
            let value = |line| {
                str::trim(line)
                    .strip_prefix("- ")
                    .or(line.split_once(':').map(|p| p.1))
            };
            let values: Vec<_> = record.lines().filter_map(value).map(str::trim).collect();
            let (rtype, rdata) = match (values[3], &values[4..]) {
                ("!Unknown", ["Txt", ""]) => ("!Txt", r"\# 0".to_owned()),
                ("!Unknown", ["Txt", "03666f6f"]) => ("!Txt", "\"foo\"".to_owned()),
                ("!Txt", texts) => (
                    "!Txt",
                    texts
                        .iter()
                        .map(|t| format!("{t:?}"))
                        .collect::<Vec<_>>()
                        .join(" "),
                ),
                (rtype, fields) => (rtype, fields.join(" ").to_lowercase()),
            };
            format!(
                "{} {} IN {} {rdata}",
                values[0],
                values[2],
                rtype[1..].to_uppercase()
            )
        });
        assert_eq!(read(&text).unwrap(), expected.collect::<Vec<_>>());
    }
    assert_eq!(cases, 15);
}
