//! Reading many rows as text, in pages. sqlx costs far more per row than per byte, so a page comes
//! as one string, which another thread can then take apart.

use super::row::name_column;
use crate::db::{Db, DbError, Engine, Param, Row};

/// Rows per page. Unit tests use few, to meet the seams.
const PAGE: usize = if cfg!(test) { 8 } else { 4000 };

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
        let mut position = match db.engine() {
            Engine::Sqlite => self.full_pages(db, &mut visit)?,
            Engine::Postgres => PagePosition::default(),
        };
        let packed = format!(
            "SELECT count(*), string_agg(line, '\n'), max(name)
             FROM (SELECT name, {} AS line FROM {} {NEXT_PAGE}) AS page",
            self.line(),
            self.table
        );
        loop {
            let params = position.params(PAGE);
            let Some(packed) = db.query_one(&packed, &params)? else {
                return Ok(());
            };
            let rows = packed.get::<i64>(0)? as usize;
            if rows == 0 {
                return Ok(());
            }
            let last = packed.key(2);
            match TextPage::of_packed(&packed)? {
                // Packing hides that a name is a BLOB. Those sort last, so `last` tells of them.
                Some(page) if last.is_some() => visit(page),
                _ => visit(TextPage::of_rows(
                    &db.query(&self.select(NEXT_PAGE), &params)?,
                )?),
            }
            position.advance(rows, last);
        }
    }

    /// Reads pages between two names, which spares SQLite the copying of each row out of a subquery
    /// with a limit. It stops before the last page, or before one that has an odd value.
    fn full_pages(
        &self,
        db: &Db,
        mut visit: impl FnMut(TextPage<N>),
    ) -> Result<PagePosition, DbError> {
        // SQLite walks the primary key, so the rows come in its order.
        let sql = format!(
            "WITH next AS MATERIALIZED
                 (SELECT name FROM {table} WHERE name >= ?1 ORDER BY name LIMIT 1 OFFSET {PAGE})
             SELECT count(*), string_agg({line}, '\n'), (SELECT name FROM next)
             FROM {table} WHERE name >= ?1 AND name < (SELECT name FROM next)",
            table = self.table,
            line = self.line(),
        );
        let mut from = String::new();
        let mut fetched = db.query_one(&sql, &[(&from).into()])?;
        while let Some(packed) = fetched
            && let Some(next) = packed.key(2)
        {
            let unpack = || TextPage::of_packed(&packed);
            let (following, page) = db.query_one_while(&sql, &[next.into()], unpack)?;
            let Some(page) = page? else {
                break;
            };
            visit(page);
            from = next.to_owned();
            fetched = following;
        }
        Ok(PagePosition { from, skip: 0 })
    }

    /// Hands over the rows of those names that exist.
    pub fn named(
        &self,
        db: &Db,
        names: &[String],
        mut visit: impl FnMut(TextPage<N>),
    ) -> Result<(), DbError> {
        const LISTED: &str = "WHERE name IN (...)";
        let sql = format!(
            "SELECT count(*), string_agg({}, '\n') FROM {} {LISTED}",
            self.line(),
            self.table
        );
        for names in names.chunks(PAGE) {
            let mut pages = Vec::new();
            for packed in db.query_in(&sql, &[], names)? {
                pages.push(TextPage::of_packed(&packed)?);
            }
            if pages.iter().all(Option::is_some) {
                pages.into_iter().flatten().for_each(&mut visit);
            } else {
                // A value has a tab or a newline, so these rows must be read one by one.
                let rows = db.query_in(&self.select(LISTED), &[], names)?;
                visit(TextPage::of_rows(&rows)?);
            }
        }
        Ok(())
    }

    /// The SQL for a row's values with tabs between them.
    fn line(&self) -> String {
        format!("concat_ws('\t', {})", self.columns.join(", "))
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
    /// Where each row ends in `text`. One byte stands between two rows.
    ends: Vec<usize>,
    /// What stands between two values. No value holds it.
    separator: u8,
}

/// One row of a [`TextPage`].
#[derive(Clone, Copy)]
pub struct TextLine<'a, const N: usize> {
    pub text: &'a str,
    separator: u8,
}

impl<const N: usize> TextPage<N> {
    /// Takes a number of rows, and a line for each with tabs between its values. `None` if a value
    /// holds a tab or a newline, which would forge a column or a row.
    fn of_packed(packed: &Row) -> Result<Option<Self>, DbError> {
        let row_count = packed.get::<i64>(0)? as usize;
        let text = packed.text(1)?.into_owned();
        let mut ends = Vec::from_iter(memchr::memchr_iter(b'\n', text.as_bytes()));
        if row_count > 0 {
            ends.push(text.len());
        }
        let tabs = memchr::memchr_iter(b'\t', text.as_bytes()).count();
        if ends.len() != row_count || tabs != row_count * (N - 1) {
            return Ok(None);
        }
        Ok(Some(Self {
            text,
            ends,
            separator: b'\t',
        }))
    }

    fn of_rows(rows: &[Row]) -> Result<Self, DbError> {
        // `Row::text` never gives a NUL.
        let mut text = String::new();
        let mut ends = Vec::new();
        for row in rows {
            text += &name_column(row)?;
            for column in 1..N {
                text.push('\0');
                text += &row.text(column)?;
            }
            ends.push(text.len());
            text.push('\0');
        }
        Ok(Self {
            text,
            ends,
            separator: 0,
        })
    }

    pub fn lines(&self) -> impl ExactSizeIterator<Item = TextLine<'_, N>> {
        let mut start = 0;
        self.ends.iter().map(move |&end| {
            let text = &self.text[start..end];
            start = end + 1;
            TextLine {
                text,
                separator: self.separator,
            }
        })
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = [&str; N]> {
        self.lines().map(TextLine::values)
    }
}

impl<'a, const N: usize> TextLine<'a, N> {
    pub fn values(self) -> [&'a str; N] {
        let mut values = [""; N];
        let mut start = 0;
        let ends = memchr::memchr_iter(self.separator, self.text.as_bytes());
        for (value, end) in values[..N - 1].iter_mut().zip(ends) {
            *value = &self.text[start..end];
            start = end + 1;
        }
        values[N - 1] = &self.text[start..];
        values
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::db::{Access, Location};

    const TABLE: TextColumns<3> = TextColumns {
        table: "item",
        columns: ["name", "a", "b"],
    };

    fn owned(page: &TextPage<3>) -> Vec<[String; 3]> {
        Vec::from_iter(page.rows().map(|row| row.map(str::to_owned)))
    }

    /// What a plain query gives is what the pages must give.
    #[test]
    fn pages_give_each_row_once_wherever_an_odd_one_stands() {
        let folder = tempfile::tempdir().unwrap();
        let location = Location::Sqlite(folder.path().join("items.db").into());
        let db = Db::connect(&location, Access::Create).unwrap();
        db.script(
            "BEGIN; CREATE TABLE item (name TEXT PRIMARY KEY, a TEXT NOT NULL, b TEXT NOT NULL)
             WITHOUT ROWID",
        )
        .unwrap();
        let oddities = [
            "a = a",
            "a = 'x' || char(9) || 'y'",
            "b = char(10)",
            "b = CAST(x'610062' AS TEXT)",
            "a = x'ff'",
            "name = name || CAST(x'ff' AS TEXT)",
            "name = CAST(name AS BLOB)",
        ];
        for count in [1, PAGE - 1, PAGE, PAGE + 1, 2 * PAGE, 3 * PAGE + 1] {
            let names = Vec::from_iter((0..count).map(|number| format!("n{number:02}")));
            for (odd_name, oddity) in names.iter().flat_map(|it| oddities.map(|odd| (it, odd))) {
                db.script("DELETE FROM item").unwrap();
                let rows = names.iter().map(|it| [it.into(), "".into(), it.into()]);
                db.insert("INSERT INTO item VALUES (...)", rows).unwrap();
                let spoil = format!("UPDATE item SET {oddity} WHERE name = '{odd_name}'");
                db.script(&spoil).unwrap();

                let plain = db.query(&TABLE.select("ORDER BY name"), &[]).unwrap();
                let mut expected = owned(&TextPage::of_rows(&plain).unwrap());
                let mut found = Vec::new();
                TABLE.all(&db, |page| found.extend(owned(&page))).unwrap();
                assert_eq!(found, expected, "{spoil}");

                expected.retain(|[name, ..]| names.contains(name));
                found.clear();
                TABLE
                    .named(&db, &names, |page| found.extend(owned(&page)))
                    .unwrap();
                assert_eq!(found, expected, "{spoil}");
            }
        }
    }
}
