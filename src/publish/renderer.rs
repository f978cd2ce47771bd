//! Writes a candidate's zone file on a thread of its own, beside the digest and the commit.

use std::panic::resume_unwind;
use std::thread::{Scope, ScopedJoinHandle};

use super::candidate::CandidateTerms;
use super::zone_run::ZoneRun;
use crate::output::{self, Emit, OutputError, RenderedBody, RenderedZone};
use crate::zone::Version;

pub(super) struct Renderer<'scope, 'a> {
    thread: ScopedJoinHandle<'scope, Result<RenderedBody<'a>, OutputError>>,
}

impl<'scope, 'a: 'scope> Renderer<'scope, 'a> {
    /// Whether the run or `before_publish` needs the file.
    pub fn is_needed(run: ZoneRun<'_>, terms: &CandidateTerms) -> bool {
        terms.runs_hook(run.zone.settings) || run.request.emit.is_some_and(Emit::wants_zone_file)
    }

    /// Begins with all but the apex. Only there may the version for [`Self::finish`] differ.
    pub fn start(scope: &'scope Scope<'scope, '_>, run: ZoneRun<'a>, draft: Version) -> Self {
        let settings = run.settings;
        let zone = run.zone.settings;
        let thread = scope.spawn(move || output::render_body(settings, zone, &draft));
        Self { thread }
    }

    /// Waits until the whole file is on disk, under its temporary name.
    pub fn finish(self, version: &Version) -> Result<RenderedZone<'a>, OutputError> {
        let joined = self.thread.join();
        let body = joined.unwrap_or_else(|panic| resume_unwind(panic))?;
        Ok(body.finish(version)?)
    }
}
