//! Reading many rows as text.

use rayon::prelude::*;

use crate::db::{Db, DbError, Row};
use crate::store::paging::{NEXT_PAGE, PagePosition};
use crate::store::row::name_column;

/// Rows per page.
const PAGE: usize = 10_000;

/// Which rows of a table are read.
pub enum RowSelection {
    All,
    Named(Vec<String>),
}

/// A table, and expressions for its columns that give text and never NULL. The name comes first.
pub struct TextColumns<const N: usize> {
    pub table: &'static str,
    pub columns: [&'static str; N],
}

impl<const N: usize> TextColumns<N> {
    /// Puts each row through `map`, on all cores, and hands the results to `take`.
    pub fn scan<T: Send>(
        &self,
        db: &Db,
        selection: &RowSelection,
        map: impl Fn([&str; N]) -> Option<T> + Sync,
        mut take: impl FnMut(T),
    ) -> Result<(), DbError> {
        let mut visit = |values: &[&str]| {
            let (rows, _) = values.as_chunks::<N>();
            let results: Vec<T> = rows.par_iter().filter_map(|&row| map(row)).collect();
            results.into_iter().for_each(&mut take);
        };
        let RowSelection::Named(names) = selection else {
            return self.scan_all(db, visit);
        };
        let sql = self.select("WHERE name IN (...)");
        for names in names.chunks(PAGE) {
            let values = Self::values(&db.query_in(&sql, &[], names)?)?;
            visit(&Vec::from_iter(values.iter().map(String::as_str)));
        }
        Ok(())
    }

    fn scan_all(&self, db: &Db, mut visit: impl FnMut(&[&str])) -> Result<(), DbError> {
        // A page comes as one string, since sqlx costs far more per row than per byte.
        let packed = format!(
            "SELECT count(*), max(name), string_agg(line, '\t')
             FROM (SELECT name, {} AS line FROM {} {NEXT_PAGE}) AS page",
            self.columns.join(" || '\t' || "),
            self.table
        );
        let mut position = PagePosition::default();
        loop {
            let params = position.params(PAGE);
            let Some(page) = db.query_one(&packed, &params)? else {
                return Ok(());
            };
            let rows = page.get::<i64>(0)? as usize;
            if rows == 0 {
                return Ok(());
            }
            let last = page.key(1);
            let text = page.text(2)?;
            let values: Vec<_> = text.split('\t').collect();
            // A tab in a value would forge a column. And packing hides that a name is a BLOB;
            // those sort last, so `last` tells of them.
            if values.len() == rows * N && last.is_some() {
                visit(&values);
            } else {
                let values = Self::values(&db.query(&self.select(NEXT_PAGE), &params)?)?;
                visit(&Vec::from_iter(values.iter().map(String::as_str)));
            }
            position.advance(rows, last);
        }
    }

    fn select(&self, condition: &str) -> String {
        let columns = self.columns.join(", ");
        format!("SELECT {columns} FROM {} {condition}", self.table)
    }

    /// The values of all rows, one after the other.
    fn values(rows: &[Row]) -> Result<Vec<String>, DbError> {
        let mut values = Vec::with_capacity(rows.len() * N);
        for row in rows {
            values.push(name_column(row)?.into_owned());
            for column in 1..N {
                values.push(row.text(column)?.into_owned());
            }
        }
        Ok(values)
    }
}
