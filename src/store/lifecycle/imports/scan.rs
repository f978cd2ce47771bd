//! Going through the rows that an import compares, on all cores.

use crate::db::{Db, DbError};
use crate::parallel::map_in_order;
use crate::store::paging::{TextColumns, TextLine};

/// Which rows of a table are read.
pub enum RowSelection {
    All,
    Named(Vec<String>),
}

impl RowSelection {
    /// Puts each row through `map` while the reading goes on, and hands the results to `take`.
    /// Consecutive rows share an `S`, in which `map` may keep what helps with the next.
    pub(super) fn scan<const N: usize, S: Default, T: Send>(
        &self,
        db: &Db,
        columns: &TextColumns<N>,
        map: impl Fn(TextLine<'_, N>, &mut S) -> Option<T> + Sync,
        mut take: impl FnMut(T),
    ) -> Result<(), DbError> {
        map_in_order(
            |send| match self {
                Self::All => columns.all(db, send),
                Self::Named(names) => columns.named(db, names, send),
            },
            |page| {
                let mut results = Vec::with_capacity(page.lines().len());
                let mut state = S::default();
                results.extend(page.lines().filter_map(|row| map(row, &mut state)));
                results
            },
            |results| {
                results.into_iter().for_each(&mut take);
                Ok(())
            },
        )
    }
}
