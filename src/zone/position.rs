//! Where nodes stand in a tree, to find many of them quickly and to tick them off.

use super::node::Node;
use super::tree::Tree;
use crate::dns::NameRef;

/// How many nodes [`Tree::find_near`] tries before it searches. They leave room for a domain's glue.
const NEAR: usize = 8;

/// It holds only for the tree that gave it.
#[derive(Clone, Copy, Default)]
pub(super) struct NodePosition {
    chunk: u32,
    index: u32,
}

impl Tree {
    /// Like [`Tree::get`], but quicker if the name comes soon after `near`.
    pub(super) fn find_near(
        &self,
        name: NameRef<'_>,
        near: NodePosition,
    ) -> Option<(NodePosition, Node<'_>)> {
        let chunk = self.chunks().get(near.chunk as usize)?;
        let following = near.index as usize + 1..chunk.nodes().len();
        for index in following.take(NEAR) {
            let node = chunk.node(index);
            if node.name() == name {
                return Some((NodePosition::new(near.chunk as usize, index), node));
            }
        }
        let number = self.chunk_of(name);
        let chunk = &self.chunks()[number];
        let index = chunk.position(name);
        if index == chunk.nodes().len() || chunk.node(index).name() != name {
            return None;
        }
        Some((NodePosition::new(number, index), chunk.node(index)))
    }

    /// The nodes at all other positions than these, in order.
    pub(super) fn nodes_except(
        &self,
        positions: impl Iterator<Item = NodePosition>,
    ) -> impl Iterator<Item = Node<'_>> {
        let mut is_left_out = Vec::new();
        for chunk in self.chunks() {
            is_left_out.push(vec![false; chunk.nodes().len()]);
        }
        for position in positions {
            is_left_out[position.chunk as usize][position.index as usize] = true;
        }
        let chunks = self.chunks().iter().zip(is_left_out);
        chunks.flat_map(|(chunk, is_left_out)| {
            let others = (0..is_left_out.len()).filter(move |&index| !is_left_out[index]);
            others.map(|index| chunk.node(index))
        })
    }
}

impl NodePosition {
    fn new(chunk: usize, index: usize) -> Self {
        Self {
            chunk: chunk as u32,
            index: index as u32,
        }
    }
}
