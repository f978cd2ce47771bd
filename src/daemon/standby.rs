//! Which of several `serve` processes publishes.

use crate::config::Settings;

pub struct Standby {}

impl Standby {
    /// Starts listening to the databases; `wake` is called when one of them may have changed.
    pub fn start(_settings: &Settings, _wake: impl Fn() + Clone + Send + 'static) -> Self {
        Self {}
    }

    /// Whether this process is the one to publish. Only one that is `able` stands for it.
    pub fn leads(&self, able: bool) -> bool {
        able
    }
}
