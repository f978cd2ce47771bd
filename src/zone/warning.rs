//! What is odd about a zone's content, but no reason to stop.

use std::fmt;
use std::net::IpAddr;

use crate::dns::{Name, NameRef, Rtype};
use crate::registry::{MAX_OWNER_LENGTH, MAX_RECORDS_PER_TYPE, lint};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Warning {
    LostDot {
        owner: Name,
        name: Name,
    },
    UnknownStatus {
        domain: Name,
        status: String,
    },
    /// The store has a domain or host whose name the template has too.
    Shadowed {
        name: Name,
    },
    /// A name of the template or a domain lies below a delegation.
    Hidden {
        name: Name,
        delegation: Name,
    },
    /// The nameserver lies under a published domain, but has no address.
    NoAddress {
        domain: Name,
        host: Name,
    },
    /// The nameserver lies in the zone, under no published domain.
    NoParent {
        domain: Name,
        host: Name,
    },
    /// The nameserver is a CNAME of the template, or lies below one of its DNAMEs.
    Alias {
        domain: Name,
        host: Name,
    },
    /// A name was left out, as it has more than [`MAX_OWNER_LENGTH`] characters.
    TooLong {
        name: Name,
    },
    /// A name was left out, as it lies below a DNAME.
    BelowDname {
        name: Name,
        dname: Name,
    },
    /// An RRset was cut down from `count` records to [`MAX_RECORDS_PER_TYPE`].
    TooManyRecords {
        name: Name,
        rtype: Rtype,
        count: usize,
    },
    Underscore {
        domain: Name,
        host: Name,
    },
    Unroutable {
        host: Name,
        address: IpAddr,
        /// Such as "a private address".
        kind: &'static str,
    },
    /// A nameserver of the apex lies in the zone, and the template gives it no address.
    ApexNeedsStore {
        host: Name,
    },
}

impl Warning {
    /// Warns if resolvers on the internet cannot reach `address`.
    pub fn unroutable(host: NameRef<'_>, address: IpAddr) -> Option<Self> {
        let kind = lint::unroutable(address)?;
        Some(Self::Unroutable {
            host: host.to_name(),
            address,
            kind,
        })
    }

    /// Warns if `name` looks like an absolute name to which `origin` was appended.
    pub(super) fn lost_dot(owner: NameRef<'_>, name: NameRef<'_>, origin: &Name) -> Option<Self> {
        const COMMON_TLDS: [&[u8]; 14] = [
            b"com", b"net", b"org", b"info", b"biz", b"de", b"eu", b"at", b"ch", b"nl", b"uk",
            b"se", b"io", b"example",
        ];
        let origin = origin.view();
        if origin.is_root() || !name.is_below(origin) {
            return None;
        }
        let last = name.ancestors_below(origin).last()?.first_label();
        let depth = name.ancestors_below(origin).count();
        // As in `ns.koeln.koeln`.
        let repeats_origin = depth > 1 && origin.labels().last() == Some(last);
        // As in `ns1.example.com.koeln`. A mere `ns1.com.koeln` may be the host of a real domain.
        let ends_in_tld = depth > 2 && COMMON_TLDS.contains(&last);
        if !repeats_origin && !ends_in_tld {
            return None;
        }
        Some(Self::LostDot {
            owner: owner.to_name(),
            name: name.to_name(),
        })
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nice = |name: &Name| name.view().friendly();
        match self {
            Self::LostDot { owner, name } => write!(
                f,
                "{}: {name}. looks like a name that lost its final dot",
                nice(owner)
            ),
            Self::UnknownStatus { domain, status } => write!(
                f,
                "{}: withheld for the unknown status {status:?}; correct it, or map it in the \
                 settings",
                nice(domain)
            ),
            Self::Shadowed { name } => write!(
                f,
                "{}: the name is in both the template and the store; the template wins",
                nice(name)
            ),
            Self::Hidden { name, delegation } => write!(
                f,
                "{}: resolvers never see this name, because it is below the delegation {}",
                nice(name),
                nice(delegation)
            ),
            Self::NoAddress { domain, host } => write!(
                f,
                "{}: nameserver {host} has no glue; give that host an address",
                nice(domain)
            ),
            Self::NoParent { domain, host } => write!(
                f,
                "{}: nameserver {host} has no glue, because its own domain is withheld or not \
                 registered",
                nice(domain)
            ),
            Self::Alias { domain, host } => write!(
                f,
                "{}: nameserver {host} has no glue, because a CNAME or DNAME of the template \
                 makes it an alias; use the host's real name",
                nice(domain)
            ),
            Self::TooLong { name } => write!(
                f,
                "{}: left out, because NSD can crash on a name of over {MAX_OWNER_LENGTH} \
                 characters; use a shorter name",
                nice(name)
            ),
            Self::BelowDname { name, dname } => write!(
                f,
                "{}: left out, because no name is allowed below the DNAME at {}; remove the name \
                 or the DNAME",
                nice(name),
                nice(dname)
            ),
            Self::TooManyRecords { name, rtype, count } => write!(
                f,
                "{}: only {MAX_RECORDS_PER_TYPE} of its {count} {rtype} records are published, \
                 because a server may reject a zone with more; remove some",
                nice(name)
            ),
            Self::Underscore { domain, host } => write!(
                f,
                "{}: nameserver {host} has an underscore. BIND as a primary rejects such a zone \
                 unless it has `check-names ignore;`",
                nice(domain)
            ),
            Self::Unroutable {
                host,
                address,
                kind,
            } => write!(
                f,
                "{}: {address} is unroutable: it is {kind}; give the host a public address",
                nice(host)
            ),
            Self::ApexNeedsStore { host } => write!(
                f,
                "{}: this nameserver of the zone has no address in the template, so a change to \
                 one domain or host can stop the zone; add its A or AAAA record",
                nice(host)
            ),
        }
    }
}
