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
        let is_bound: [bool; N] = std::array::from_fn(|column| {
            engine == Engine::Postgres || rows.iter().any(|row| !is_null(&row[column]))
        });
        let marks = is_bound.map(|is_bound| if is_bound { "?" } else { "NULL" });
        let sql = vec![format!("({})", marks.join(",")); rows.len()].join(",");
        let mut params = Vec::with_capacity(rows.len() * N);
        for row in rows {
            for (param, is_bound) in row.into_iter().zip(is_bound) {
                if is_bound {
                    params.push(param);
                }
            }
        }
        Some(Self { sql, params })
    }
}

fn is_null(param: &Param<'_>) -> bool {
    matches!(param, Param::Int(None) | Param::Text(None))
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
}
