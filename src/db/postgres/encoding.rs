//! Reading text from a database whose encoding has characters that Unicode lacks.
//!
//! PostgreSQL stores such a character, for example the byte 0x81 in WIN1252, but fails a whole
//! query rather than convert it. So there the text is fetched as bytes, and decoded here.

use encoding_rs::Encoding;

use crate::db::{Db, DbError, EngineConnection, NULL_TEXT, Row};

/// The decoder for a `server_encoding` with such gaps; `None` if the server does the converting.
pub fn decoder(server_encoding: &str) -> Option<&'static Encoding> {
    let label = match server_encoding {
        "EUC_CN" => "gbk".to_owned(),
        "LATIN3" => "iso-8859-3".to_owned(),
        "EUC_JP" | "EUC_KR" | "ISO_8859_6" | "ISO_8859_7" | "ISO_8859_8" => {
            server_encoding.replace('_', "-")
        }
        other => format!("windows-{}", other.strip_prefix("WIN")?),
    };
    Encoding::for_label(label.as_bytes())
}

impl Db {
    /// Whether a query fails if it gives a value that is not valid in the database's encoding.
    pub fn has_encoding_gaps(&self) -> bool {
        self.decoder().is_some()
    }

    fn decoder(&self) -> Option<&'static Encoding> {
        match &*self.connection.borrow() {
            Some(EngineConnection::Postgres(session)) => session.decoder,
            _ => None,
        }
    }

    /// Wraps a query of `N` text columns, so that no value can fail it. Read its rows with
    /// [`Db::decode_texts`].
    pub fn undecoded<const N: usize>(&self, query: &str) -> String {
        if !self.has_encoding_gaps() {
            return query.to_owned();
        }
        let columns = Vec::from_iter((0..N).map(|index| format!("c{index}")));
        let as_bytes = |column| format!("convert_to({column}, getdatabaseencoding())");
        format!(
            "SELECT {} FROM ({query}) AS undecoded ({})",
            Vec::from_iter(columns.iter().map(as_bytes)).join(", "),
            columns.join(", ")
        )
    }

    /// The rows of a query from [`Db::undecoded`]. A bad byte makes only its own value malformed.
    pub fn decode_texts<const N: usize>(&self, rows: &[Row]) -> Result<Vec<[String; N]>, DbError> {
        let decoder = self.decoder();
        let mut decoded = Vec::with_capacity(rows.len());
        for row in rows {
            let mut texts = [const { String::new() }; N];
            for (index, text) in texts.iter_mut().enumerate() {
                *text = match (decoder, row.bytes(index)?) {
                    (_, None) => NULL_TEXT.to_owned(),
                    (None, Some(_)) => row.text(index)?.into_owned(),
                    (Some(decoder), Some(bytes)) => {
                        decoder.decode_without_bom_handling(bytes).0.into_owned()
                    }
                };
            }
            decoded.push(texts);
        }
        Ok(decoded)
    }
}
