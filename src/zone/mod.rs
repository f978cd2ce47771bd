//! From delegations and glue to an immutable version, and the difference of two. No I/O.

mod node;
mod rules;
mod tree;
mod version;

pub use node::{Node, NodeWriter, Rrset};
pub use rules::{Glue, Rules, SerialScheme};
pub use tree::{Chunk, NodeChange, Nodes, Tree, TreeBuilder};
pub use version::{Diff, Records, Span, Version};
