//! A TOML file, and faults that point into it.

use std::fmt::Display;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::Spanned;

use crate::input::{self, InputError};

pub struct TomlSource {
    path: PathBuf,
    text: String,
}

/// A kind of document that a setting names: by the name of a built-in one, or as a file.
pub(super) struct DocumentKind {
    /// What messages call it.
    pub noun: &'static str,
    /// Names and texts.
    pub built_in: &'static [(&'static str, &'static str)],
    /// The newest `format` that this zonegen reads.
    pub format: u32,
    /// What to do about a file without `format`. With `None`, parsing it reports the missing key.
    pub no_format_remedy: Option<&'static str>,
}

impl DocumentKind {
    pub fn built_in_names(&self) -> String {
        let names: Vec<_> = self.built_in.iter().map(|&(name, _)| name).collect();
        names.join(", ")
    }
}

pub(super) struct NamedDocument {
    pub source: TomlSource,
    /// `None` if it is built in.
    pub file: Option<PathBuf>,
}

#[derive(Deserialize)]
struct FormatKey {
    format: Option<Spanned<u32>>,
}

impl TomlSource {
    /// The built-in document `name`, or else the file of that name, unless its format is too new.
    /// `None` if there is neither.
    pub(super) fn open_named(
        &self,
        kind: &DocumentKind,
        name: &str,
    ) -> Result<Option<NamedDocument>, ConfigError> {
        if let Some(&(_, text)) = kind.built_in.iter().find(|&&(known, _)| known == name) {
            let source = Self::new(Path::new(name), text.to_owned());
            return Ok(Some(NamedDocument { source, file: None }));
        }
        let path = self.folder().join(name);
        if matches!(path.try_exists(), Ok(false)) {
            return Ok(None);
        }
        let source = Self::read(&path)?;
        // Before the rest is parsed, because a newer format has keys that would look like mistakes.
        match source.parse::<FormatKey>()?.format {
            Some(format) if *format.get_ref() > kind.format => {
                let message = format!(
                    "the {} has format {}, but this zonegen reads only up to {}; upgrade zonegen",
                    kind.noun,
                    format.get_ref(),
                    kind.format
                );
                return Err(source.fault(Some(format.span()), message));
            }
            Some(_) => {}
            None => {
                if let Some(remedy) = kind.no_format_remedy {
                    return Err(source.fault(None, format!("the file has no `format`; {remedy}")));
                }
            }
        }
        Ok(Some(NamedDocument {
            source,
            file: Some(path),
        }))
    }

    pub fn read(path: &Path) -> Result<Self, ConfigError> {
        Ok(Self::new(path, input::read_text(path)?))
    }

    pub fn new(path: &Path, text: String) -> Self {
        let path = path.to_owned();
        Self { path, text }
    }

    /// What paths in the file are relative to.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, ConfigError> {
        toml::from_str(&self.text).map_err(|error| self.fault(error.span(), self.explain(&error)))
    }

    /// The parser's message, with a remedy where the mistake is a common one.
    fn explain(&self, error: &toml::de::Error) -> String {
        let message = error.message();
        if let Some(suggestion) = suggest(message) {
            return suggestion;
        }
        // A Windows path in double quotes.
        if message.contains("escape") || message.contains("unicode value") {
            return format!("{message}; write paths with `/`, or in 'single quotes'");
        }
        let line = match error.span() {
            Some(span) => self.text.lines().nth(self.line(&span) - 1).unwrap_or(""),
            None => "",
        };
        // Only the key is quoted: the value may be a secret.
        if let Some((key, _value)) = line.split_once('=') {
            return format!("{}: {message}", key.trim());
        }
        if message.contains("duplicate key") {
            let table = line.trim();
            return format!("{table} appears twice; put these keys under the first one");
        }
        message.to_owned()
    }

    /// A fault in the value at `span`, or in the file as a whole.
    pub fn fault(&self, span: Option<Range<usize>>, message: impl Display) -> ConfigError {
        ConfigError::Invalid {
            path: self.path.clone(),
            line: span.map(|span| self.line(&span)),
            message: message.to_string(),
        }
    }

    fn line(&self, span: &Range<usize>) -> usize {
        let before = self.text.bytes().take(span.start);
        1 + before.filter(|&byte| byte == b'\n').count()
    }
}

/// Rewrites serde's "unknown field `x`, expected one of `a`, `b`" to name the nearest one.
fn suggest(message: &str) -> Option<String> {
    let what = match message.split('`').next()? {
        "unknown field " => "key",
        "unknown variant " => "value",
        _ => return None,
    };
    let mut quoted = message.split('`').skip(1).step_by(2);
    let unknown = quoted.next()?;
    let known: Vec<_> = quoted.collect();
    let likeness = |known: &str| strsim::jaro_winkler(&unknown.to_lowercase(), known);
    let nearest = known
        .iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))?;
    let mut text = format!("unknown {what} `{unknown}`; did you mean `{nearest}`?");
    if what == "value" || likeness(nearest) < 0.8 {
        text += &format!(" The choices here are: {}", known.join(", "));
    }
    Some(text)
}

#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error(
        "there is no {}; write one with `zonegen init`, try `zonegen demo`, or name it with --config",
        .0.display()
    )]
    Missing(PathBuf),
    #[error(transparent)]
    Input(#[from] InputError),
    #[error("{}{}: {message}", path.display(), line.map(|n| format!(":{n}")).unwrap_or_default())]
    Invalid {
        path: PathBuf,
        line: Option<usize>,
        message: String,
    },
}
