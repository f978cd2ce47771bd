//! Reading what `export` needs: each domain with its registrar and its dates.

use jiff::Timestamp;

use super::paging::{TextColumns, TextPage};
use super::{BadValue, Batch, Page, Snapshot, StoreError};
use crate::db::NULL_TEXT;
use crate::registry::{Domain, Registration};

/// An empty date is malformed, so a missing one is given as [`NULL_TEXT`].
const REGISTRATIONS: TextColumns<8> = TextColumns {
    table: "domain",
    columns: [
        "name",
        "status",
        "rgp_status",
        "nameservers",
        "ds",
        "coalesce(registrar, '')",
        "coalesce(CAST(created AS TEXT), '(null)')",
        "coalesce(CAST(expires AS TEXT), '(null)')",
    ],
};

/// Like a [`Page`], with the registrars and the dates.
pub enum RegistrationPage {
    Own(TextPage<8>),
    /// Another system's database gives neither.
    Foreign(Page),
}

impl Snapshot<'_> {
    /// Hands over every domain once.
    pub fn all_registrations(
        &self,
        mut visit: impl FnMut(RegistrationPage),
    ) -> Result<(), StoreError> {
        match self.own_db() {
            Some(db) => Ok(REGISTRATIONS.all(db, |page| visit(RegistrationPage::Own(page)))?),
            None => self.all_domains(|page| visit(RegistrationPage::Foreign(page))),
        }
    }
}

impl RegistrationPage {
    pub fn parse(self) -> Batch<Registration> {
        match self {
            Self::Own(page) => parse_own(&page),
            Self::Foreign(page) => {
                let Batch { items, bad } = page.parse();
                let items = items.into_iter().map(without_details).collect();
                Batch { items, bad }
            }
        }
    }
}

fn without_details(domain: Domain) -> Registration {
    Registration {
        domain,
        registrar: None,
        created: None,
        expires: None,
    }
}

fn parse_own(page: &TextPage<8>) -> Batch<Registration> {
    let mut items = Vec::with_capacity(page.rows().len());
    let mut delegations = Batch::<Domain>::default();
    let mut bad_details = Vec::new();
    for [delegation @ .., registrar, created, expires] in page.rows() {
        let Some(domain) = delegations.parse_row(delegation) else {
            continue;
        };
        let owner = Some(&domain.name);
        if registrar.contains(char::REPLACEMENT_CHARACTER) {
            bad_details.push(BadValue::bad_bytes(owner, registrar));
        }
        let mut date = |what, text: &str| {
            if text == NULL_TEXT {
                return None;
            }
            let time = time_column(text);
            if time.is_none() {
                let cause = "a date must be a number of seconds since 1970";
                bad_details.push(BadValue::new(owner, what, text, cause));
            }
            time
        };
        items.push(Registration {
            registrar: match registrar {
                "" => None,
                id => Some(id.to_owned()),
            },
            created: date("creation date", created),
            expires: date("expiry date", expires),
            domain,
        });
    }
    let mut bad = delegations.bad;
    bad.append(&mut bad_details);
    Batch { items, bad }
}

/// `None` if the text is empty or malformed.
pub(super) fn time_column(seconds: &str) -> Option<Timestamp> {
    Timestamp::from_second(seconds.parse().ok()?).ok()
}
