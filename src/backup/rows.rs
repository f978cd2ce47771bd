//! A table's row as a line of JSON: `["a.koeln", 7, null, {"base64": "AAE="}]`.

use data_encoding::BASE64;
use serde_json::{Value, json};

use crate::db::CellValue;

pub fn to_line(row: Vec<CellValue>) -> String {
    let to_json = |value| match value {
        CellValue::Null => Value::Null,
        CellValue::Int(number) => number.into(),
        CellValue::Text(text) => text.into(),
        CellValue::Blob(bytes) => json!({"base64": BASE64.encode(&bytes)}),
    };
    format!("{}\n", Value::from_iter(row.into_iter().map(to_json)))
}

/// `None` if it is no such line.
pub fn from_line(line: &[u8]) -> Option<Vec<CellValue>> {
    let from_json = |value| match value {
        Value::Null => Some(CellValue::Null),
        Value::Number(number) => Some(CellValue::Int(number.as_i64()?)),
        Value::String(text) => Some(CellValue::Text(text)),
        other => {
            let text = other.get("base64")?.as_str()?;
            Some(CellValue::Blob(BASE64.decode(text.as_bytes()).ok()?))
        }
    };
    let values: Vec<Value> = serde_json::from_slice(line).ok()?;
    values.into_iter().map(from_json).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_value_has_its_form() {
        let row = vec![
            CellValue::Text("two\nlines".to_owned()),
            CellValue::Int(i64::MIN),
            CellValue::Null,
            CellValue::Blob(b"foob".to_vec()),
        ];
        // RFC 4648 §10.
        let line = "[\"two\\nlines\",-9223372036854775808,null,{\"base64\":\"Zm9vYg==\"}]\n";
        assert_eq!(to_line(row.clone()), line);
        assert_eq!(from_line(line.as_bytes()), Some(row));
        for bad in ["[1.5]", "[true]", "[{\"base64\":\"!\"}]", "[1", "{}"] {
            assert_eq!(from_line(bad.as_bytes()), None, "{bad}");
        }
    }
}
