//! The settings and templates in force, and when to read them again. After a broken edit, the last
//! good ones stay.

use std::collections::{BTreeMap, HashMap};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use tracing::{debug, info};

use super::activity::Topic;
use super::event::LoopEvent;
use super::monitor::Monitor;
use super::{DaemonError, watch};
use crate::config::Settings;
use crate::dns::Name;
use crate::publish::{TemplateFile, TemplateResult};
use crate::server::Server;

/// An edited file is read once it has been left alone this long, so as not to read half of it.
const EDIT_PAUSE: Duration = Duration::from_millis(250);

/// How often the files are compared with what was read. Watching them only makes that sooner, as a
/// watch follows neither a swapped link nor a folder that appears later.
const LOOK_PAUSE: Duration = Duration::from_secs(1);

/// A failed reload is repeated this often. What it lacks may be a file or a port that we do not watch.
const RETRY: Duration = Duration::from_secs(2);

/// What a path leads to, through any links: device, inode, size and change time. `None` if nothing.
type FileIdentity = Option<(u64, u64, u64, i64, i64)>;

type FileIdentities = BTreeMap<PathBuf, FileIdentity>;

#[derive(Clone, Copy, PartialEq)]
enum ReloadState {
    UpToDate,
    /// Files differ from those that were read, and were last seen to change at this time.
    Edited(Instant),
    /// By SIGHUP.
    Requested,
    Failed(Instant),
}

pub struct LiveSettings {
    pub settings: Arc<Settings>,
    templates: HashMap<Name, TemplateResult>,
    path: PathBuf,
    state: ReloadState,
    /// The files as they were last seen.
    files: FileIdentities,
    next_look: Instant,
    watcher: Option<notify::RecommendedWatcher>,
    events: Sender<LoopEvent>,
}

impl LiveSettings {
    /// `settings` were read from `path`.
    pub fn new(
        path: &Path,
        settings: Arc<Settings>,
        monitor: &Monitor,
        events: Sender<LoopEvent>,
    ) -> Self {
        let mut live = Self {
            settings,
            templates: HashMap::new(),
            path: path.to_owned(),
            state: ReloadState::UpToDate,
            files: FileIdentities::new(),
            next_look: Instant::now() + LOOK_PAUSE,
            watcher: None,
            events,
        };
        live.files = identify(live.paths());
        let is_whole = live.read_templates(monitor);
        live.finish_reload(is_whole, monitor);
        live
    }

    /// These zones with their templates.
    pub fn with_templates(&self, origins: Vec<Name>) -> Vec<(Name, TemplateResult)> {
        let with_template = |origin: Name| {
            let template = self.templates.get(&origin)?.clone();
            Some((origin, template))
        };
        origins.into_iter().filter_map(with_template).collect()
    }

    pub fn look_soon(&mut self) {
        self.next_look = Instant::now();
    }

    pub fn ask_for_reload(&mut self) {
        self.state = ReloadState::Requested;
    }

    /// How long [`Self::reload_if_due`] has nothing to do.
    pub fn idle_time(&self) -> Duration {
        let due = match self.state {
            ReloadState::Requested => return Duration::ZERO,
            ReloadState::Edited(at) => at + EDIT_PAUSE,
            ReloadState::UpToDate | ReloadState::Failed(_) => self.next_look,
        };
        due.saturating_duration_since(Instant::now())
    }

    /// Gives the settings that were in force, if it has taken on anything new.
    pub fn reload_if_due(&mut self, server: &Server, monitor: &Monitor) -> Option<Arc<Settings>> {
        if !self.idle_time().is_zero() {
            return None;
        }
        self.next_look = Instant::now() + LOOK_PAUSE;
        let files = identify(self.paths());
        if files != self.files && self.state != ReloadState::Requested {
            self.files = files;
            self.state = ReloadState::Edited(Instant::now());
            return None;
        }
        self.files = files;
        match self.state {
            ReloadState::Requested | ReloadState::Edited(_) => self.reload(server, monitor, false),
            ReloadState::Failed(at) if at.elapsed() >= RETRY => self.reload(server, monitor, true),
            ReloadState::Failed(_) | ReloadState::UpToDate => None,
        }
    }

    fn reload(
        &mut self,
        server: &Server,
        monitor: &Monitor,
        is_retry: bool,
    ) -> Option<Arc<Settings>> {
        let old = Arc::clone(&self.settings);
        let old_templates = self.templates.clone();
        let loaded = monitor.check(Topic::Settings, self.load_into(server, is_retry));
        let has_settings = loaded.is_some();
        if let Some(new) = loaded
            && (!is_retry || new != *old)
        {
            self.settings = Arc::new(new);
        }
        let has_templates = self.read_templates(monitor);
        let is_whole = has_settings && has_templates;

        let is_as_before = |(origin, template): (&Name, &TemplateResult)| {
            old_templates.get(origin).map(|it| it.as_ref().ok()) == Some(template.as_ref().ok())
        };
        if is_retry && Arc::ptr_eq(&old, &self.settings) && self.templates.iter().all(is_as_before)
        {
            self.set_outcome(is_whole);
            return None;
        }
        self.finish_reload(is_whole, monitor);
        if has_settings {
            info!("reloaded the settings and templates");
        }
        Some(old)
    }

    fn load_into(&self, server: &Server, is_retry: bool) -> Result<Settings, DaemonError> {
        let settings = Settings::load(&self.path)?;
        if !is_retry || settings != *self.settings {
            server.reconfigure(&settings.serve, &settings.origins())?;
        }
        Ok(settings)
    }

    /// Tells whether all of them could be read.
    fn read_templates(&mut self, monitor: &Monitor) -> bool {
        let settings = &self.settings;
        self.templates
            .retain(|origin, _| settings.zone(origin).is_some());
        let mut is_whole = true;
        for zone in &settings.zones {
            let has_good_one = matches!(self.templates.get(&zone.origin), Some(Ok(_)));
            let result = TemplateFile::read(zone);
            is_whole &= result.is_ok();
            let topic = Topic::Template(zone.origin.clone());
            if result.is_err() && has_good_one {
                monitor.set_error(topic, result.err());
            } else {
                // Without a good one, the health checks find the fault.
                monitor.set_error(topic, None::<String>);
                self.templates.insert(zone.origin.clone(), result);
            }
        }
        is_whole
    }

    fn finish_reload(&mut self, is_whole: bool, monitor: &Monitor) {
        self.set_outcome(is_whole);
        // A file that was known before keeps its identity from before the reading, so that an edit
        // meanwhile is noticed.
        let mut files = identify(self.paths());
        for (path, identity) in &mut files {
            if let Some(before) = self.files.get(path) {
                *identity = *before;
            }
        }
        self.files = files;
        monitor.configure(&self.settings, self.with_templates(self.settings.origins()));
        self.watch();
    }

    fn set_outcome(&mut self, is_whole: bool) {
        self.state = if is_whole {
            ReloadState::UpToDate
        } else {
            ReloadState::Failed(Instant::now())
        };
    }

    /// Call it again when a database's folder may have appeared.
    pub fn watch(&mut self) {
        let Settings { store, journal, .. } = &*self.settings;
        let databases = [store.location.path(), journal.location.path()];
        let databases: Vec<_> = databases.into_iter().flatten().collect();
        match watch::watch(&self.paths(), &databases, self.events.clone()) {
            Ok(watcher) => self.watcher = Some(watcher),
            Err(error) => debug!(
                "cannot watch the files, so a change to them is noticed up to a second later: \
                 {error}"
            ),
        }
    }

    /// Every file whose change calls for a reload.
    fn paths(&self) -> Vec<PathBuf> {
        let mut paths = vec![self.path.clone()];
        paths.extend(self.settings.serve.files.iter().cloned());
        paths.extend(self.settings.store.mapping_file.clone());
        for zone in &self.settings.zones {
            paths.push(zone.template.clone());
            paths.extend(zone.policy_file.clone());
        }
        for template in self.templates.values().flatten() {
            paths.extend(template.files.iter().cloned());
        }
        paths.sort();
        paths.dedup();
        paths
    }
}

fn identify(paths: Vec<PathBuf>) -> FileIdentities {
    let with_identity = |path: PathBuf| {
        let file = path.metadata().ok();
        let identity = file.map(|it| (it.dev(), it.ino(), it.len(), it.ctime(), it.ctime_nsec()));
        (path, identity)
    };
    paths.into_iter().map(with_identity).collect()
}
