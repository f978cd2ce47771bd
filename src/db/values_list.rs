//! The rows of one statement, as they follow the word `VALUES`.

use super::{Engine, Param};

pub struct ValuesList<'a> {
    /// Like `(?,?),(?,?)`.
    pub sql: String,
    pub params: Vec<Param<'a>>,
}

impl<'a> ValuesList<'a> {
    /// `None` if there are no rows.
    pub fn of<const N: usize>(
        engine: Engine,
        rows: impl Iterator<Item = [Param<'a>; N]>,
    ) -> Option<Self> {
        let rows = Vec::from_iter(rows);
        if rows.is_empty() {
            return None;
        }
        // Every parameter costs time, so a column without any value is written into the SQL.
        // PostgreSQL needs the parameters to know the column's type.
        let literals: [Option<&str>; N] = std::array::from_fn(|column| {
            if engine == Engine::Postgres {
                return None;
            }
            let first = literal(&rows[0][column])?;
            let is_shared = rows.iter().all(|row| literal(&row[column]) == Some(first));
            is_shared.then_some(first)
        });
        let marks = literals.map(|literal| literal.unwrap_or("?"));
        let sql = vec![format!("({})", marks.join(",")); rows.len()].join(",");
        let mut params = Vec::with_capacity(rows.len() * N);
        for row in rows {
            for (param, literal) in row.into_iter().zip(literals) {
                if literal.is_none() {
                    params.push(param);
                }
            }
        }
        Some(Self { sql, params })
    }
}

/// The SQL for a parameter that holds nothing.
fn literal(param: &Param<'_>) -> Option<&'static str> {
    match param {
        Param::Int(None) | Param::Text(None) => Some("NULL"),
        Param::Text(Some(text)) if text.is_empty() => Some("''"),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_column_that_is_null_in_every_row_needs_no_parameters() {
        let row = |number: Option<i64>| ["a".into(), Param::Text(None), number.into()];
        let list = |engine| ValuesList::of(engine, [row(None), row(Some(7))].into_iter()).unwrap();
        assert_eq!(list(Engine::Postgres).sql, "(?,?,?),(?,?,?)");
        let list = list(Engine::Sqlite);
        assert_eq!(list.sql, "(?,NULL,?),(?,NULL,?)");
        use Param::{Int, Text};
        let params = &list.params[..];
        assert!(matches!(
            params,
            [Text(Some(_)), Int(None), Text(Some(_)), Int(Some(7))]
        ));
    }

    #[test]
    fn empty_text_and_null_are_not_mixed_up() {
        let rows = [["".into(), "".into()], ["".into(), Param::Text(None)]];
        let list = ValuesList::of(Engine::Sqlite, rows.into_iter()).unwrap();
        assert_eq!(list.sql, "('',?),('',?)");
    }
}
