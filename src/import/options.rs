//! What the operator asks of an import.

#[derive(Clone, Copy, Default)]
pub struct ImportOptions {
    /// Also remove the rest of each zone that the files mention.
    pub replace: bool,
    /// Keep the server statuses that the store has, and the objects that have them.
    pub keep_holds: bool,
    /// The most domains, and the most hosts, that a zone may lose, in percent.
    pub max_removed: Option<f64>,
    /// Take a deposit that does not follow the last one imported.
    pub any_order: bool,
    /// Write nothing, and list each change.
    pub dry_run: bool,
}
