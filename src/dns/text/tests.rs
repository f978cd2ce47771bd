use super::*;

/// Each record's line with single spaces, or the first error.
fn read(text: &str) -> Result<Vec<String>, TextError> {
    let (mut parser, mut lines) = (Parser::with_guess(None), Vec::new());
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
