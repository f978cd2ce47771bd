//! Writes a candidate's zone file on a thread of its own, beside the digest and the commit.

use std::panic::resume_unwind;
use std::thread::{Scope, ScopedJoinHandle};

use super::candidate::CandidateTerms;
use super::zone_run::ZoneRun;
use crate::config::{Settings, ZoneSettings};
use crate::output::{self, Emit, OutputError, RenderedBody, RenderedZone};
use crate::zone::Version;

pub(super) struct Renderer<'scope, 'env, 'a> {
    scope: &'scope Scope<'scope, 'env>,
    settings: &'a Settings,
    zone: &'a ZoneSettings,
    thread: Option<ScopedJoinHandle<'scope, Result<RenderedBody<'a>, OutputError>>>,
}

impl<'scope, 'env, 'a: 'scope> Renderer<'scope, 'env, 'a> {
    /// `None` if neither the run nor `before_publish` needs the file.
    pub fn if_needed(
        scope: &'scope Scope<'scope, 'env>,
        run: ZoneRun<'a>,
        terms: &CandidateTerms,
    ) -> Option<Self> {
        let zone = run.zone.settings;
        if !terms.runs_hook(zone) && !run.request.emit.is_some_and(Emit::wants_zone_file) {
            return None;
        }
        Some(Self {
            scope,
            settings: run.settings,
            zone,
            thread: None,
        })
    }

    /// Begins with all but the apex. Only there may the version for [`Self::finish`] differ.
    pub fn start(&mut self, draft: Version) {
        let Self { settings, zone, .. } = *self;
        let render = move || output::render_body(settings, zone, &draft);
        self.thread = Some(self.scope.spawn(render));
    }

    /// Waits until the whole file is on disk, under its temporary name.
    pub fn finish(self, version: &Version) -> Result<RenderedZone<'a>, OutputError> {
        let body = match self.thread {
            Some(thread) => thread.join().unwrap_or_else(|panic| resume_unwind(panic))?,
            None => output::render_body(self.settings, self.zone, version)?,
        };
        Ok(body.finish(version)?)
    }
}
