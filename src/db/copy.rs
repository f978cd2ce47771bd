//! Whole tables, read and written value by value, so that they can move between the engines.

use std::borrow::Cow;

use super::{Db, DbError, Engine, Param, Row, placeholders};

/// Both engines take this many parameters in one statement.
const MOST_PARAMS: usize = 8000;

#[derive(Clone, Debug, PartialEq)]
pub enum CellValue {
    Null,
    Int(i64),
    Text(String),
    /// Also text that is not UTF-8, which SQLite lets other programs write.
    Blob(Vec<u8>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct TableColumn {
    pub name: String,
    kind: ColumnKind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum ColumnKind {
    Int,
    Text,
    Blob,
}

impl Db {
    /// In their order; none if there is no such table.
    pub fn columns(&self, table: &str) -> Result<Vec<TableColumn>, DbError> {
        let sql = match self.engine() {
            Engine::Sqlite => "SELECT name, lower(type) FROM pragma_table_info(?) ORDER BY cid",
            Engine::Postgres => {
                "SELECT attname::text, format_type(atttypid, NULL) FROM pg_attribute
                 WHERE attrelid = to_regclass(?) AND attnum > 0 AND NOT attisdropped
                 ORDER BY attnum"
            }
        };
        let mut columns = Vec::new();
        for row in self.query(sql, &[table.into()])? {
            let kind = match row.get(1)? {
                "bigint" => ColumnKind::Int,
                "blob" | "bytea" => ColumnKind::Blob,
                _ => ColumnKind::Text,
            };
            let name = row.get(0)?;
            columns.push(TableColumn { name, kind });
        }
        Ok(columns)
    }

    /// Hands over every row as it arrives. `visit` must not use this connection.
    pub fn scan<E: From<DbError>>(
        &self,
        table: &str,
        columns: &[TableColumn],
        mut visit: impl FnMut(Vec<CellValue>) -> Result<(), E>,
    ) -> Result<(), E> {
        let sql = format!("SELECT {} FROM {table}", column_list(columns));
        self.stream(&sql, |row| {
            let mut values = Vec::with_capacity(columns.len());
            for (index, column) in columns.iter().enumerate() {
                values.push(cell_value(&row, index, column.kind)?);
            }
            visit(values)
        })
    }

    /// Adds `rows`, each with a value for every column. Gives the number of rows that went in, which
    /// is less if their keys are taken.
    pub fn insert_rows(
        &self,
        table: &str,
        columns: &[TableColumn],
        rows: &[Vec<CellValue>],
    ) -> Result<u64, DbError> {
        let names = column_list(columns);
        let mut inserted = 0;
        for batch in rows.chunks(MOST_PARAMS / columns.len().max(1)) {
            let values = vec![placeholders(columns.len()); batch.len()].join(",");
            let sql =
                format!("INSERT INTO {table} ({names}) VALUES {values} ON CONFLICT DO NOTHING");
            let cells = batch.iter().flat_map(|row| row.iter().zip(columns));
            let params = Vec::from_iter(cells.map(|(value, column)| param(value, column.kind)));
            inserted += self.execute(&sql, &params)?;
        }
        Ok(inserted)
    }
}

impl TableColumn {
    /// What PostgreSQL gets in the place of a value that only SQLite takes in this column; `None`
    /// if it takes the value. Text becomes what [`Row::text`] has always read it as.
    pub fn stand_in_for(&self, value: &CellValue) -> Option<CellValue> {
        match (self.kind, value) {
            (_, CellValue::Null)
            | (ColumnKind::Int, CellValue::Int(_))
            | (ColumnKind::Text, CellValue::Text(_))
            | (ColumnKind::Blob, CellValue::Blob(_)) => None,
            (ColumnKind::Text, CellValue::Blob(bytes)) => {
                let text = String::from_utf8_lossy(bytes).replace('\0', "\u{fffd}");
                Some(CellValue::Text(text))
            }
            _ => Some(CellValue::Null),
        }
    }
}

fn column_list(columns: &[TableColumn]) -> String {
    let quote = |column: &TableColumn| format!("\"{}\"", column.name.replace('"', "\"\""));
    Vec::from_iter(columns.iter().map(quote)).join(", ")
}

/// In SQLite, a column may hold values of any type.
fn cell_value(row: &Row, index: usize, kind: ColumnKind) -> Result<CellValue, DbError> {
    if kind == ColumnKind::Int
        && let Ok(number) = row.get::<Option<i64>>(index)
    {
        return Ok(number.map_or(CellValue::Null, CellValue::Int));
    }
    if kind != ColumnKind::Blob
        && let Ok(Some(text)) = row.get::<Option<&str>>(index)
        && !text.contains('\0')
    {
        return Ok(CellValue::Text(text.to_owned()));
    }
    Ok(match row.bytes(index)? {
        Some(bytes) => CellValue::Blob(bytes.to_vec()),
        None => CellValue::Null,
    })
}

fn param(value: &CellValue, kind: ColumnKind) -> Param<'_> {
    match value {
        CellValue::Null if kind == ColumnKind::Int => Param::Int(None),
        CellValue::Null => Param::Text(None),
        CellValue::Int(number) => Param::Int(Some(*number)),
        CellValue::Text(text) => Param::Text(Some(Cow::from(text))),
        CellValue::Blob(bytes) => Param::Blob(bytes),
    }
}
