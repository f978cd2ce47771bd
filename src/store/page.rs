//! A part of a full read.

use super::Batch;
use super::foreign::ForeignPage;
use super::paging::TextPage;
use crate::registry::Domain;

/// Domains that are read but not yet parsed, so that parsing can run beside the reading.
pub enum Page {
    Own(TextPage<5>),
    Foreign(ForeignPage),
    Parsed(Batch<Domain>),
}

impl Page {
    pub fn parse(self) -> Batch<Domain> {
        match self {
            Self::Own(page) => {
                let mut batch = Batch::<Domain>::default();
                batch.push_page(&page);
                batch
            }
            Self::Foreign(page) => page.parse(),
            Self::Parsed(batch) => batch,
        }
    }
}
