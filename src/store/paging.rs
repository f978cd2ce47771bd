//! Reading many rows as text, in pages. sqlx costs far more per row than per byte, so a page comes
//! as one string, which another thread can then take apart.

use super::row::name_column;
use crate::db::{Db, DbError, Param, Row};

/// Rows per page.
const PAGE: usize = 4000;

/// The end of a query for one page. Its parameters are [`PagePosition::params`].
pub const NEXT_PAGE: &str = "WHERE name >= ? ORDER BY name LIMIT ? OFFSET ?";

/// A table, and expressions for its columns that give text and never NULL. The name comes first.
pub struct TextColumns<const N: usize> {
    pub table: &'static str,
    pub columns: [&'static str; N],
}

impl<const N: usize> TextColumns<N> {
    /// Hands over all rows, in the order of their names.
    pub fn all(&self, db: &Db, mut visit: impl FnMut(TextPage<N>)) -> Result<(), DbError> {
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
            match TextPage::of_tabbed(page.text(2)?.into_owned(), rows) {
                // Packing hides that a name is a BLOB. Those sort last, so `last` tells of them.
                Some(page) if last.is_some() => visit(page),
                _ => visit(TextPage::of_rows(
                    &db.query(&self.select(NEXT_PAGE), &params)?,
                )?),
            }
            position.advance(rows, last);
        }
    }

    /// Hands over the rows of those names that exist.
    pub fn named(
        &self,
        db: &Db,
        names: &[String],
        mut visit: impl FnMut(TextPage<N>),
    ) -> Result<(), DbError> {
        let sql = self.select("WHERE name IN (...)");
        for names in names.chunks(PAGE) {
            visit(TextPage::of_rows(&db.query_in(&sql, &[], names)?)?);
        }
        Ok(())
    }

    fn select(&self, condition: &str) -> String {
        let columns = self.columns.join(", ");
        format!("SELECT {columns} FROM {} {condition}", self.table)
    }
}

/// Rows of `N` columns.
pub struct TextPage<const N: usize> {
    /// The values of all rows, one after the other.
    text: String,
    /// What stands between two values. No value holds it.
    separator: u8,
    row_count: usize,
}

impl<const N: usize> TextPage<N> {
    /// `None` if a value holds a tab, which would forge a column.
    fn of_tabbed(text: String, row_count: usize) -> Option<Self> {
        let values = memchr::memchr_iter(b'\t', text.as_bytes()).count() + 1;
        if values != row_count * N {
            return None;
        }
        Some(Self {
            text,
            separator: b'\t',
            row_count,
        })
    }

    fn of_rows(rows: &[Row]) -> Result<Self, DbError> {
        // `Row::text` never gives a NUL.
        let mut text = String::new();
        for row in rows {
            text += &name_column(row)?;
            text.push('\0');
            for column in 1..N {
                text += &row.text(column)?;
                text.push('\0');
            }
        }
        Ok(Self {
            text,
            separator: 0,
            row_count: rows.len(),
        })
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = [&str; N]> {
        let mut ends = memchr::memchr_iter(self.separator, self.text.as_bytes());
        let mut start = 0;
        (0..self.row_count).map(move |_| {
            let mut row = [""; N];
            for value in &mut row {
                let end = ends.next().unwrap_or(self.text.len());
                *value = &self.text[start..end];
                start = end + 1;
            }
            row
        })
    }
}

/// Where the next page starts: `skip` rows on from the name `from`.
///
/// `skip` is 1 as a rule. It grows when a page ends in a name that cannot be sent back as a
/// parameter, because it is not UTF-8.
#[derive(Default)]
pub struct PagePosition {
    from: String,
    skip: usize,
}

impl PagePosition {
    pub fn params(&self, page_size: usize) -> [Param<'_>; 3] {
        [
            (&self.from).into(),
            (page_size as i64).into(),
            (self.skip as i64).into(),
        ]
    }

    /// Moves past a page of `rows` rows. `last` is the [key](Row::key) of its last one.
    pub fn advance(&mut self, rows: usize, last: Option<&str>) {
        match last {
            Some(name) => {
                self.from = name.to_owned();
                self.skip = 1;
            }
            None => self.skip += rows,
        }
    }
}
