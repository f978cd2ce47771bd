//! Joining the parts of a tree that were made apart, such as the pages of a store.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::sync::Arc;

use rayon::prelude::*;

use super::node::{Node, NodeWriter};
use super::tree::{Chunk, Tree, TreeBuilder};
use crate::dns::NameRef;

impl Tree {
    /// Joins trees whose names may lie anywhere. `combine` makes one node of two with the same name.
    ///
    /// Stores and files are nearly in canonical order, so most chunks hold no gap for another
    /// part's names. Those are taken as they are, which needs neither time nor memory.
    pub fn merge(
        mut parts: Vec<Self>,
        combine: impl for<'a> Fn(Node<'a>, Node<'a>, &'a mut NodeWriter) -> Node<'a> + Sync,
    ) -> Self {
        fn first_name(tree: &Tree) -> Option<NameRef<'_>> {
            tree.nodes().next().map(Node::name)
        }
        parts.sort_by(|a, b| first_name(a).cmp(&first_name(b)));
        // Pairs of neighbours, so that even parts in no order are copied only a few times.
        let pairs = parts.into_par_iter().with_max_len(1);
        let merged = pairs.reduce_with(|a, b| merge_two(a, b, &combine));
        merged.unwrap_or_default()
    }
}

fn merge_two(
    a: Tree,
    b: Tree,
    combine: impl for<'a> Fn(Node<'a>, Node<'a>, &'a mut NodeWriter) -> Node<'a>,
) -> Tree {
    let mut a = RemainingNodes::of(a);
    let mut b = RemainingNodes::of(b);
    let mut out = TreeBuilder::default();
    let mut writer = NodeWriter::default();
    while let Some(from_a) = a.peek()
        && let Some(from_b) = b.peek()
    {
        match from_a.name().cmp(&from_b.name()) {
            Ordering::Less => a.move_next(Some(from_b.name()), &mut out),
            Ordering::Greater => b.move_next(Some(from_a.name()), &mut out),
            Ordering::Equal => {
                out.push(combine(from_a, from_b, &mut writer));
                a.step();
                b.step();
            }
        }
    }
    for mut rest in [a, b] {
        while rest.peek().is_some() {
            rest.move_next(None, &mut out);
        }
    }
    out.finish()
}

/// The rest of a tree. Each chunk is freed as soon as its nodes are taken.
struct RemainingNodes {
    chunks: VecDeque<Arc<Chunk>>,
    /// The next node's index in the first of `chunks`.
    index: usize,
}

impl RemainingNodes {
    fn of(tree: Tree) -> Self {
        Self {
            chunks: tree.into_chunks().into(),
            index: 0,
        }
    }

    fn peek(&self) -> Option<Node<'_>> {
        Some(self.chunks.front()?.node(self.index))
    }

    fn step(&mut self) {
        self.index += 1;
        if self.chunks.front().map(|chunk| chunk.nodes().len()) == Some(self.index) {
            self.chunks.pop_front();
            self.index = 0;
        }
    }

    /// Moves the next node to `out`, or its whole chunk if all of that lies before `limit`.
    fn move_next(&mut self, limit: Option<NameRef<'_>>, out: &mut TreeBuilder) {
        let Some(chunk) = self.chunks.front() else {
            return;
        };
        if self.index == 0 && limit.is_none_or(|limit| chunk.last().name() < limit) {
            out.share(self.chunks.drain(..1));
        } else {
            out.push(chunk.node(self.index));
            self.step();
        }
    }
}
