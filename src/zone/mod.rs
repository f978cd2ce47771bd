//! From delegations and glue to an immutable version, and the difference of two. No I/O.

mod compare;
mod delegations;
mod draft;
mod glue_refs;
mod merge;
mod node;
mod position;
mod rules;
mod template;
#[cfg(test)]
mod tests;
mod tree;
mod version;
mod warning;

pub use compare::{ChangeKind, ChangedDomain, Comparison, Effect, content_changeset};
pub use delegations::{Delegations, DelegationsBuilder, limit_records};
pub use draft::{Amendment, Content, Draft};
pub use glue_refs::GlueRefs;
pub use node::{Node, NodeWriter, Rrset};
pub use rules::{Glue, SerialScheme, ZoneRules};
pub use template::{Template, TemplateError};
pub use tree::{Chunk, NodeChange, Nodes, Tree, TreeBuilder};
pub use version::{Changeset, Records, Version};
pub use warning::Warning;
