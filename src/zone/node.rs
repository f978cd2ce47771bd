//! One name with all its records, packed into bytes.
//!
//! ```text
//! node  = name length (1), name, rrset*, 0 (2)
//! rrset = type (2), TTL (4), length (4), { rdata length (2), rdata }+
//! ```
//!
//! RRsets and their rdatas are in canonical order. Signatures form one RRset per type covered,
//! as their TTLs differ. The journal stores these bytes, so the layout is part of its format.

use crate::dns::{NameRef, RecordRef, Rrsig, Rtype};

const RRSET_HEADER: usize = 10;

/// A name and its RRsets. In a set of edits, a node without RRsets means "remove this name".
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Node<'a>(&'a [u8]);

impl<'a> Node<'a> {
    /// Splits a node off untrusted bytes.
    pub fn split(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (&length, after) = bytes.split_first()?;
        let (name, mut rest) = NameRef::split(after)?;
        if name.wire().len() != usize::from(length) {
            return None;
        }
        while rest.first_chunk::<2>()? != &[0, 0] {
            let (rrset, after) = Rrset::split(rest)?;
            let mut rdatas = rrset.packed;
            loop {
                rdatas = split_rdata(rdatas)?.1;
                if rdatas.is_empty() {
                    break;
                }
            }
            rest = after;
        }
        let (node, rest) = bytes.split_at(bytes.len() - rest.len() + 2);
        Some((Self(node), rest))
    }

    /// Wraps bytes that [`Node::bytes`] gave earlier.
    pub fn from_checked(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    pub fn name(self) -> NameRef<'a> {
        NameRef::from_checked(&self.0[1..=usize::from(self.0[0])])
    }

    pub fn is_empty(self) -> bool {
        self.0.len() == usize::from(self.0[0]) + 3
    }

    pub fn rrsets(self) -> impl Iterator<Item = Rrset<'a>> + Clone {
        let mut rest = &self.0[1 + usize::from(self.0[0])..];
        std::iter::from_fn(move || {
            let (rrset, after) = Rrset::split(rest)?;
            rest = after;
            Some(rrset)
        })
    }

    /// The RRsets that signing did not add.
    pub fn content(self) -> impl Iterator<Item = Rrset<'a>> + Clone {
        self.rrsets()
            .filter(|rrset| !rrset.rtype.is_derived() && !rrset.rtype.is_key())
    }

    pub fn has_address(self) -> bool {
        self.rrsets().any(|rrset| rrset.rtype.is_address())
    }

    pub fn rrset(self, rtype: Rtype) -> Option<Rrset<'a>> {
        self.rrsets().find(|rrset| rrset.rtype == rtype)
    }

    pub fn has(self, rtype: Rtype) -> bool {
        self.rrset(rtype).is_some()
    }

    pub fn signatures(self, covered: Rtype) -> Option<Rrset<'a>> {
        self.rrsets()
            .find(|rrset| rrset.key() == (Rtype::RRSIG, covered))
    }

    pub fn nameservers(self) -> impl Iterator<Item = NameRef<'a>> {
        let rdatas = self.rrset(Rtype::NS).into_iter().flat_map(Rrset::rdatas);
        rdatas.filter_map(|rdata| Some(NameRef::split(rdata)?.0))
    }

    pub fn records(self) -> impl Iterator<Item = RecordRef<'a>> {
        let owner = self.name();
        self.rrsets().flat_map(move |rrset| rrset.records(owner))
    }

    /// When the first of its signatures expires.
    pub fn earliest_expiry(self) -> Option<u32> {
        let signatures = self.rrsets().filter(|rrset| rrset.rtype == Rtype::RRSIG);
        let parsed = signatures.flat_map(Rrset::rdatas).filter_map(Rrsig::parse);
        parsed.map(|signature| signature.expiration).min()
    }
}

impl std::fmt::Debug for Node<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} ", self.name())?;
        f.debug_list().entries(self.rrsets()).finish()
    }
}

/// The records of one type at one name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rrset<'a> {
    pub rtype: Rtype,
    pub ttl: u32,
    packed: &'a [u8],
}

impl<'a> Rrset<'a> {
    fn split(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (h, rest) = bytes.split_first_chunk::<RRSET_HEADER>()?;
        let length = u32::from_be_bytes([h[6], h[7], h[8], h[9]]);
        let (packed, rest) = rest.split_at_checked(length as usize)?;
        let rrset = Self {
            rtype: Rtype(u16::from_be_bytes([h[0], h[1]])),
            ttl: u32::from_be_bytes([h[2], h[3], h[4], h[5]]),
            packed,
        };
        Some((rrset, rest))
    }

    /// What RRsets are sorted and matched by: the type, and for signatures the type covered.
    pub fn key(self) -> (Rtype, Rtype) {
        rrset_key(self.rtype, self.first())
    }

    pub fn first(self) -> &'a [u8] {
        self.rdatas().next().unwrap_or_default()
    }

    pub fn rdatas(self) -> impl Iterator<Item = &'a [u8]> + Clone {
        let mut rest = self.packed;
        std::iter::from_fn(move || {
            let (rdata, after) = split_rdata(rest)?;
            rest = after;
            Some(rdata)
        })
    }

    pub fn records(self, owner: NameRef<'a>) -> impl Iterator<Item = RecordRef<'a>> {
        self.rdatas().map(move |rdata| RecordRef {
            owner,
            rtype: self.rtype,
            rdata,
            ttl: self.ttl,
        })
    }

    /// Whether the rdatas are the same, whatever the TTLs.
    pub fn same_data(self, other: Rrset<'_>) -> bool {
        self.packed == other.packed
    }
}

pub(super) fn rrset_key(rtype: Rtype, rdata: &[u8]) -> (Rtype, Rtype) {
    match (rtype, rdata) {
        (Rtype::RRSIG, &[high, low, ..]) => (rtype, Rtype(u16::from_be_bytes([high, low]))),
        _ => (rtype, Rtype(0)),
    }
}

fn split_rdata(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(usize::from(u16::from_be_bytes(*length)))
}

/// Writes nodes, one at a time, into a buffer that is reused.
#[derive(Default)]
pub struct NodeWriter {
    bytes: Vec<u8>,
    last_key: Option<(Rtype, Rtype)>,
    unsorted: bool,
}

impl NodeWriter {
    pub fn start(&mut self, name: NameRef<'_>) -> &mut Self {
        self.bytes.clear();
        self.bytes.push(name.wire().len() as u8);
        self.bytes.extend_from_slice(name.wire());
        self.last_key = None;
        self.unsorted = false;
        self
    }

    /// The edit that removes a name: a node without RRsets.
    pub fn removal(&mut self, name: NameRef<'_>) -> Node<'_> {
        self.start(name).finish()
    }

    /// Adds an RRset, in any order. Its rdatas must be sorted and distinct; none adds nothing.
    pub fn rrset<R: AsRef<[u8]>>(
        &mut self,
        rtype: Rtype,
        ttl: u32,
        rdatas: impl IntoIterator<Item = R>,
    ) -> &mut Self {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(&[0; RRSET_HEADER]);
        for rdata in rdatas {
            let rdata = rdata.as_ref();
            self.bytes.extend((rdata.len() as u16).to_be_bytes());
            self.bytes.extend_from_slice(rdata);
        }
        self.close(start, rtype, ttl)
    }

    pub fn copy<'a>(&mut self, rrsets: impl IntoIterator<Item = Rrset<'a>>) -> &mut Self {
        for rrset in rrsets {
            let start = self.bytes.len();
            self.bytes.extend_from_slice(&[0; RRSET_HEADER]);
            self.bytes.extend_from_slice(rrset.packed);
            self.close(start, rrset.rtype, rrset.ttl);
        }
        self
    }

    /// Fills in the header of the RRset that begins at `start`.
    fn close(&mut self, start: usize, rtype: Rtype, ttl: u32) -> &mut Self {
        let (header, packed) = self.bytes[start..].split_at_mut(RRSET_HEADER);
        if packed.is_empty() {
            self.bytes.truncate(start);
            return self;
        }
        header[..2].copy_from_slice(&rtype.0.to_be_bytes());
        header[2..6].copy_from_slice(&ttl.to_be_bytes());
        header[6..].copy_from_slice(&(packed.len() as u32).to_be_bytes());
        let key = Some(Rrset { rtype, ttl, packed }.key());
        self.unsorted |= key < self.last_key;
        self.last_key = key;
        self
    }

    pub fn finish(&mut self) -> Node<'_> {
        self.bytes.extend([0, 0]);
        if self.unsorted {
            let written = self.bytes.clone();
            let mut rrsets: Vec<_> = Node(&written).rrsets().collect();
            rrsets.sort_by_key(|rrset| rrset.key());
            return self.start(Node(&written).name()).copy(rrsets).finish();
        }
        Node(&self.bytes)
    }

    /// The records of `node` that `other` lacks. The same rdata under another TTL differs.
    pub fn minus(&mut self, node: Node<'_>, other: Option<Node<'_>>) -> Node<'_> {
        self.start(node.name());
        for rrset in node.rrsets() {
            match other.and_then(|other| other.rrsets().find(|o| o.key() == rrset.key())) {
                Some(twin) if twin == rrset => continue,
                Some(twin) if twin.ttl == rrset.ttl => {
                    let theirs: Vec<_> = twin.rdatas().collect();
                    let own = rrset.rdatas().filter(|r| theirs.binary_search(r).is_err());
                    self.rrset(rrset.rtype, rrset.ttl, own)
                }
                _ => self.copy([rrset]),
            };
        }
        self.finish()
    }

    /// The records of both nodes. An RRset that is in both gets the lower TTL (RFC 2181 §5.2).
    pub fn union(&mut self, a: Node<'_>, b: Node<'_>) -> Node<'_> {
        let mut rrsets: Vec<_> = a.rrsets().chain(b.rrsets()).collect();
        rrsets.sort_by_key(|rrset| (rrset.key(), rrset.ttl));
        self.join_rrsets(a.name(), &rrsets)
    }

    /// The records of both nodes. Where an RRset is in both, the TTL is that of `node`.
    pub fn plus(&mut self, node: Node<'_>, other: Option<Node<'_>>) -> Node<'_> {
        let mut rrsets: Vec<_> = node.rrsets().collect();
        rrsets.extend(other.into_iter().flat_map(Node::rrsets));
        rrsets.sort_by_key(|rrset| rrset.key());
        self.join_rrsets(node.name(), &rrsets)
    }

    /// `rrsets` are sorted by their keys. The first of each key gives the TTL.
    fn join_rrsets(&mut self, name: NameRef<'_>, rrsets: &[Rrset<'_>]) -> Node<'_> {
        self.start(name);
        for twins in rrsets.chunk_by(|a, b| a.key() == b.key()) {
            let mut rdatas: Vec<_> = twins.iter().flat_map(|rrset| rrset.rdatas()).collect();
            rdatas.sort_unstable();
            rdatas.dedup();
            self.rrset(twins[0].rtype, twins[0].ttl, rdatas);
        }
        self.finish()
    }
}
