//! The option that goes with an `axfr://` source.

use std::path::PathBuf;

use super::{Context, Failure};
use crate::client::{SourceOpener, is_transfer_url};

#[derive(clap::Args)]
pub struct SourceArgs {
    /// The TSIG key for an axfr:// source, in a file as BIND's tsig-keygen writes it. Without this
    /// option, KEY in axfr://KEY@HOST:PORT/ZONE is the name of a [[tsig]] key in the settings
    #[arg(long, value_name = "FILE")]
    tsig_file: Option<PathBuf>,
}

impl SourceArgs {
    /// The settings are read only for a transfer, and only if there are any.
    pub fn opener<'a>(
        &self,
        context: &Context,
        arguments: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<SourceOpener, Failure> {
        let has_transfer = arguments.into_iter().any(|it| is_transfer_url(it));
        if !has_transfer && self.tsig_file.is_some() {
            return Err(Failure::failed(
                "--tsig-file needs a source like axfr://192.0.2.1/koeln",
            ));
        }
        let mut serve = None;
        if has_transfer && context.config.exists() {
            serve = Some(context.settings()?.serve);
        }
        Ok(SourceOpener::new(serve, self.tsig_file.as_deref())?)
    }
}
