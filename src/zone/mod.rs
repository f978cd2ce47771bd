//! From delegations and glue to an immutable version, and the difference of two. No I/O.

mod compare;
mod draft;
mod judged;
mod node;
mod rules;
mod template;
mod tree;
mod version;
mod warning;

pub use compare::{Comparison, DomainChange, Effect, Kind, content_diff};
pub use draft::{Content, Draft, Usage};
pub use judged::Judged;
pub use node::{Node, NodeWriter, Rrset};
pub use rules::{Glue, Rules, SerialScheme};
pub use template::{Template, TemplateError};
pub use tree::{Chunk, NodeChange, Nodes, Tree, TreeBuilder};
pub use version::{Diff, Records, Version};
pub use warning::Warning;
