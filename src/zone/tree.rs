//! An immutable set of nodes in canonical order, held in shared chunks.
//!
//! A change copies only the chunks that it touches. So a clone is cheap, a running transfer
//! keeps its own version, and comparing two relatives skips whatever they share.

use std::cmp::Ordering;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::node::{Node, NodeWriter, rrset_key};
use crate::dns::{NameRef, Record, RecordRef, Rtype};

/// A chunk splits when it reaches twice this size. It lies just below a size that allocators round
/// up to. Unit tests use tiny ones to meet the seams.
const CHUNK_BYTES: usize = if cfg!(test) { 128 } else { 31 << 10 };

/// A run of nodes; never empty.
pub struct Chunk {
    bytes: Box<[u8]>,
    /// Where each node ends in `bytes`.
    ends: Box<[u32]>,
    earliest_expiry: OnceLock<Option<u32>>,
}

impl Chunk {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(super) fn node(&self, index: usize) -> Node<'_> {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        Node::from_checked(&self.bytes[start as usize..self.ends[index] as usize])
    }

    pub fn first(&self) -> Node<'_> {
        self.node(0)
    }

    pub(super) fn last(&self) -> Node<'_> {
        self.node(self.ends.len() - 1)
    }

    pub fn nodes(&self) -> impl DoubleEndedIterator<Item = Node<'_>> + ExactSizeIterator {
        (0..self.ends.len()).map(|index| self.node(index))
    }

    /// The index of the first node that is not before `name`.
    pub(super) fn position(&self, name: NameRef<'_>) -> usize {
        let mut low = 0;
        let mut high = self.ends.len();
        while low < high {
            let middle = low.midpoint(high);
            if self.node(middle).name() < name {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }

    pub fn earliest_expiry(&self) -> Option<u32> {
        let scan = || self.nodes().filter_map(Node::earliest_expiry).min();
        *self.earliest_expiry.get_or_init(scan)
    }
}

#[derive(Clone, Default)]
pub struct Tree {
    chunks: Vec<Arc<Chunk>>,
}

impl Tree {
    /// Drops duplicates. An RRset with several TTLs gets the lowest (RFC 2181 §5.2).
    pub fn from_records(mut records: Vec<Record>) -> Self {
        records.par_sort_unstable();
        let mut tree = TreeBuilder::default();
        let mut writer = NodeWriter::default();
        let key = |record: &Record| rrset_key(record.rtype, &record.rdata);
        for node in records.chunk_by(|a, b| a.owner == b.owner) {
            writer.start(node[0].owner.view());
            for rrset in node.chunk_by(|a, b| key(a) == key(b)) {
                let ttl = rrset.iter().map(|record| record.ttl).min().unwrap_or(0);
                let distinct = rrset.chunk_by(|a, b| a.rdata == b.rdata);
                writer.rrset(rrset[0].rtype, ttl, distinct.map(|same| &same[0].rdata));
            }
            tree.push(writer.finish());
        }
        tree.finish()
    }

    /// Reads back the bytes of consecutive chunks; `None` if they are no whole nodes.
    pub fn from_bytes(mut bytes: &[u8]) -> Option<Self> {
        let mut tree = Self::default();
        while !bytes.is_empty() {
            let mut ends = Vec::new();
            let mut rest = bytes;
            while !rest.is_empty() && bytes.len() - rest.len() < CHUNK_BYTES {
                rest = Node::split(rest)?.1;
                ends.push(u32::try_from(bytes.len() - rest.len()).ok()?);
            }
            tree.push_chunk(&bytes[..bytes.len() - rest.len()], &ends);
            bytes = rest;
        }
        Some(tree)
    }

    fn push_chunk(&mut self, bytes: &[u8], ends: &[u32]) {
        self.chunks.push(Arc::new(Chunk {
            bytes: bytes.into(),
            ends: ends.into(),
            earliest_expiry: OnceLock::new(),
        }));
    }

    pub(super) fn into_chunks(self) -> Vec<Arc<Chunk>> {
        self.chunks
    }

    /// Joins trees, each of which lies wholly before the next.
    pub fn concat(trees: impl IntoIterator<Item = Self>) -> Self {
        let chunks = trees.into_iter().flat_map(|tree| tree.chunks).collect();
        Self { chunks }
    }

    pub fn chunks(&self) -> &[Arc<Chunk>] {
        &self.chunks
    }

    pub fn is_empty(&self) -> bool {
        self.chunks.is_empty()
    }

    /// The number of nodes.
    pub fn len(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.ends.len()).sum()
    }

    /// The size of the packed nodes in bytes.
    pub fn size(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.bytes.len()).sum()
    }

    pub fn earliest_expiry(&self) -> Option<u32> {
        let chunks = self.chunks.par_iter();
        chunks.filter_map(|chunk| chunk.earliest_expiry()).min()
    }

    /// The index of the chunk that holds `name`, or would.
    pub fn chunk_of(&self, name: NameRef<'_>) -> usize {
        let after = self.chunks.partition_point(|c| c.first().name() <= name);
        after.saturating_sub(1)
    }

    pub fn get(&self, name: NameRef<'_>) -> Option<Node<'_>> {
        self.from(name).next().filter(|node| node.name() == name)
    }

    pub fn nodes(&self) -> Nodes<'_> {
        Nodes {
            chunks: &self.chunks,
            index: 0,
        }
    }

    pub fn par_nodes(&self) -> impl ParallelIterator<Item = Node<'_>> {
        self.chunks.par_iter().flat_map_iter(|chunk| chunk.nodes())
    }

    pub fn records(&self) -> impl Iterator<Item = RecordRef<'_>> {
        self.nodes().flat_map(Node::records)
    }

    /// The nodes at and after `name`.
    pub fn from(&self, name: NameRef<'_>) -> Nodes<'_> {
        let chunks = &self.chunks[self.chunk_of(name)..];
        let index = chunks.first().map_or(0, |chunk| chunk.position(name));
        let mut nodes = Nodes { chunks, index };
        nodes.leave_finished_chunk();
        nodes
    }

    /// The nodes from `start` up to but not including `end`.
    pub fn between(
        &self,
        start: NameRef<'_>,
        end: Option<NameRef<'_>>,
    ) -> impl Iterator<Item = Node<'_>> + use<'_> {
        // Comparing addresses with the first node past the end is quicker than comparing names.
        let end = end
            .and_then(|end| self.from(end).next())
            .map(|node| node.bytes().as_ptr());
        self.from(start)
            .take_while(move |node| Some(node.bytes().as_ptr()) != end)
    }

    /// The nodes strictly below `name`, which canonical order keeps together.
    pub fn below<'a>(&'a self, name: NameRef<'a>) -> impl Iterator<Item = Node<'a>> {
        self.from(name)
            .skip_while(move |node| node.name() == name)
            .take_while(move |node| node.name().is_below(name))
    }

    /// The nodes before `name`, nearest first.
    pub fn before<'a>(&'a self, name: NameRef<'a>) -> impl Iterator<Item = Node<'a>> {
        let chunks = self.chunks.iter().take(self.chunk_of(name) + 1).rev();
        chunks.flat_map(move |chunk| chunk.nodes().take(chunk.position(name)).rev())
    }

    /// The delegations at and above `name` in the zone at `origin`, nearest first.
    pub fn delegations_over<'a>(
        &'a self,
        name: NameRef<'a>,
        origin: NameRef<'_>,
    ) -> impl Iterator<Item = Node<'a>> + use<'a> {
        let nodes = name
            .ancestors_below(origin)
            .filter_map(|name| self.get(name));
        nodes.filter(|node| node.has(Rtype::NS))
    }

    pub fn last(&self) -> Option<Node<'_>> {
        Some(self.chunks.last()?.last())
    }

    /// Puts each node of `edits` in the place of its name. An empty one removes the name.
    pub fn overlay(&self, edits: &Self) -> Self {
        self.clone().into_overlay(edits)
    }

    /// Like [`Tree::overlay`], but frees each chunk as soon as it is replaced.
    pub fn into_overlay(self, edits: &Self) -> Self {
        if self.is_empty() && !edits.nodes().any(Node::is_empty) {
            return edits.clone();
        }
        self.patch(edits, |_, edit, _| edit)
    }

    /// This tree with the nodes of `new` wherever a change `matters`, so that the two versions share
    /// the rest.
    pub fn updated_to(&self, new: &Self, matters: impl Fn(NodeChange<'_>) -> bool) -> Self {
        if self.is_empty() {
            return new.clone();
        }
        let mut edits = TreeBuilder::default();
        let mut writer = NodeWriter::default();
        for change in self.changes(new).filter(|&change| matters(change)) {
            match change.new {
                Some(node) => edits.push(node),
                None => edits.push(writer.removal(change.name)),
            }
        }
        self.overlay(&edits.finish())
    }

    /// This tree without the records of `other`. Each chunk is freed as soon as it is replaced.
    pub fn minus(self, other: &Self) -> Self {
        self.patch(other, |own, theirs, writer| match own {
            Some(own) => writer.minus(own, Some(theirs)),
            None => writer.removal(theirs.name()),
        })
    }

    /// This tree with the records of `other`. It frees chunks as [`Tree::minus`] does.
    pub fn plus(self, other: &Self) -> Self {
        self.patch(other, |own, theirs, writer| writer.plus(theirs, own))
    }

    /// Replaces the node at each name of `edits` with what `combine` makes of the two.
    fn patch(
        self,
        edits: &Self,
        combine: impl for<'a> Fn(Option<Node<'a>>, Node<'a>, &'a mut NodeWriter) -> Node<'a>,
    ) -> Self {
        let mut out = TreeBuilder::default();
        let mut writer = NodeWriter::default();
        let mut edits = edits.nodes();
        let mut chunks = self.chunks.into_iter();
        while let Some(first) = edits.peek() {
            // The chunks before the one that holds the next edit are shared as they are.
            let later = chunks.as_slice().get(1..).unwrap_or_default();
            let untouched = later.partition_point(|chunk| chunk.first().name() <= first.name());
            out.share(chunks.by_ref().take(untouched));
            // That chunk is copied, with every edit up to the start of the following chunk.
            let chunk = chunks.next();
            let limit = chunks.as_slice().first().map(|next| next.first().name());
            let mut own = Nodes {
                chunks: chunk.as_slice(),
                index: 0,
            };
            while let Some(edit) = edits.next_if(|e| limit.is_none_or(|limit| e.name() < limit)) {
                let before = own
                    .chunks
                    .first()
                    .map_or(0, |chunk| chunk.position(edit.name()) - own.index);
                own.by_ref().take(before).for_each(|node| out.push(node));
                let old = own.next_if(|node| node.name() == edit.name());
                out.push_unless_empty(combine(old, edit, &mut writer));
            }
            own.for_each(|node| out.push(node));
        }
        out.share(chunks);
        out.finish()
    }

    /// Rebuilds the chosen chunks on all cores. One that comes out the same stays shared.
    pub fn rewrite<E: Send>(
        &self,
        chosen: impl Fn(usize, &Chunk) -> bool + Sync,
        rebuild: impl Fn(&Chunk, &mut TreeBuilder) -> Result<(), E> + Sync,
    ) -> Result<Self, E> {
        let indices: Vec<usize> = (0..self.chunks.len())
            .filter(|&index| chosen(index, &self.chunks[index]))
            .collect();
        let rebuilt = indices.par_iter().with_max_len(8).map(|&index| {
            let chunk = &self.chunks[index];
            let mut out = TreeBuilder::default();
            rebuild(chunk, &mut out)?;
            if out.tree.is_empty() && *out.bytes == *chunk.bytes {
                return Ok(vec![Arc::clone(chunk)]);
            }
            Ok(out.finish().chunks)
        });
        let rebuilt: Vec<Vec<Arc<Chunk>>> = rebuilt.collect::<Result<_, E>>()?;
        let mut chunks = Vec::with_capacity(self.chunks.len());
        let mut done = 0;
        for (index, new) in indices.into_iter().zip(rebuilt) {
            chunks.extend_from_slice(&self.chunks[done..index]);
            chunks.extend(new);
            done = index + 1;
        }
        chunks.extend_from_slice(&self.chunks[done..]);
        Ok(Self { chunks })
    }

    /// Each name whose node differs between this tree and `new`, in order.
    pub fn changes<'a>(&'a self, new: &'a Self) -> impl Iterator<Item = NodeChange<'a>> {
        let mut old = self.nodes();
        let mut new = new.nodes();
        std::iter::from_fn(move || {
            loop {
                old.skip_shared(&mut new);
                let order = match (old.peek(), new.peek()) {
                    (Some(a), Some(b)) if a == b => {
                        old.next();
                        new.next();
                        continue;
                    }
                    (Some(a), Some(b)) => a.name().cmp(&b.name()),
                    (Some(_), None) => Ordering::Less,
                    (None, _) => Ordering::Greater,
                };
                // The side with the earlier name moves on; both do if the names are equal.
                let old = if order.is_le() { old.next() } else { None };
                let new = if order.is_ge() { new.next() } else { None };
                let name = old.or(new)?.name();
                return Some(NodeChange { name, old, new });
            }
        })
    }
}

impl PartialEq for Tree {
    fn eq(&self, other: &Self) -> bool {
        self.changes(other).next().is_none()
    }
}

impl std::fmt::Debug for Tree {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.nodes()).finish()
    }
}

/// One name before and after a change.
#[derive(Clone, Copy)]
pub struct NodeChange<'a> {
    pub name: NameRef<'a>,
    pub old: Option<Node<'a>>,
    pub new: Option<Node<'a>>,
}

/// A position in a tree that moves forward.
#[derive(Clone)]
pub struct Nodes<'a> {
    chunks: &'a [Arc<Chunk>],
    /// The next node's index in the first of `chunks`.
    index: usize,
}

impl<'a> Nodes<'a> {
    pub fn peek(&self) -> Option<Node<'a>> {
        Some(self.chunks.first()?.node(self.index))
    }

    pub fn next_if(&mut self, wanted: impl FnOnce(Node<'a>) -> bool) -> Option<Node<'a>> {
        let node = self.peek().filter(|&node| wanted(node))?;
        self.index += 1;
        self.leave_finished_chunk();
        Some(node)
    }

    /// Moves past `name`, and gives its node if it has one. For names that lie close ahead.
    pub fn advance_to(&mut self, name: NameRef<'_>) -> Option<Node<'a>> {
        while self.next_if(|node| node.name() < name).is_some() {}
        self.next_if(|node| node.name() == name)
    }

    fn leave_finished_chunk(&mut self) {
        if let [chunk, rest @ ..] = self.chunks
            && self.index == chunk.ends.len()
        {
            self.chunks = rest;
            self.index = 0;
        }
    }

    /// Moves both positions past the chunks that the two trees share.
    fn skip_shared(&mut self, other: &mut Self) {
        if self.index != 0 || other.index != 0 {
            return;
        }
        while let [a, mine @ ..] = self.chunks
            && let [b, theirs @ ..] = other.chunks
            && Arc::ptr_eq(a, b)
        {
            self.chunks = mine;
            other.chunks = theirs;
        }
    }
}

impl<'a> Iterator for Nodes<'a> {
    type Item = Node<'a>;

    fn next(&mut self) -> Option<Node<'a>> {
        self.next_if(|_| true)
    }
}

/// Collects nodes that arrive in canonical order.
#[derive(Default)]
pub struct TreeBuilder {
    tree: Tree,
    bytes: Vec<u8>,
    ends: Vec<u32>,
}

impl TreeBuilder {
    pub fn push(&mut self, node: Node<'_>) {
        if self.bytes.capacity() == 0 {
            self.bytes.reserve(2 * CHUNK_BYTES + 1024);
        }
        self.bytes.extend_from_slice(node.bytes());
        self.ends.push(self.bytes.len() as u32);
        // Splitting in the middle keeps a chunk that grows from shedding slivers.
        if self.bytes.len() >= 2 * CHUNK_BYTES {
            self.cut(self.ends.len().div_ceil(2));
        }
    }

    pub fn push_unless_empty(&mut self, node: Node<'_>) {
        if !node.is_empty() {
            self.push(node);
        }
    }

    /// Makes a chunk of the first `count` waiting nodes.
    fn cut(&mut self, count: usize) {
        let Some(&end) = self.ends[..count].last() else {
            return;
        };
        self.tree
            .push_chunk(&self.bytes[..end as usize], &self.ends[..count]);
        self.bytes.drain(..end as usize);
        self.ends.drain(..count);
        self.ends.iter_mut().for_each(|later| *later -= end);
    }

    pub(super) fn share(&mut self, chunks: impl ExactSizeIterator<Item = Arc<Chunk>>) {
        if chunks.len() > 0 {
            self.cut(self.ends.len());
            self.tree.chunks.extend(chunks);
        }
    }

    pub fn finish(mut self) -> Tree {
        self.cut(self.ends.len());
        self.tree
    }
}
