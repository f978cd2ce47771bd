//! Which kind of server a connection is for: libpq's `target_session_attrs`.

use std::str::FromStr;

use crate::db::location_error::LocationError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SessionTarget {
    Any,
    Only(ServerKind),
    /// Another server will do if there is none of this kind.
    Rather(ServerKind),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServerKind {
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
}

impl FromStr for SessionTarget {
    type Err = LocationError;

    fn from_str(text: &str) -> Result<Self, LocationError> {
        match text {
            "any" => Ok(Self::Any),
            "read-write" => Ok(Self::Only(ServerKind::ReadWrite)),
            "read-only" => Ok(Self::Only(ServerKind::ReadOnly)),
            "primary" => Ok(Self::Only(ServerKind::Primary)),
            "standby" => Ok(Self::Only(ServerKind::Standby)),
            "prefer-standby" => Ok(Self::Rather(ServerKind::Standby)),
            _ => Err(LocationError::Value {
                key: "target_session_attrs",
                allowed: "any, read-write, read-only, primary, standby or prefer-standby",
            }),
        }
    }
}

impl SessionTarget {
    pub fn kind(self) -> Option<ServerKind> {
        match self {
            Self::Any => None,
            Self::Only(kind) | Self::Rather(kind) => Some(kind),
        }
    }

    /// Whether a connection that cannot write has ended up at the wrong server.
    pub fn is_for_writing(self) -> bool {
        matches!(
            self.kind(),
            Some(ServerKind::ReadWrite | ServerKind::Primary)
        )
    }
}

impl ServerKind {
    /// A query that has a row if the server is of this kind.
    pub fn test(self) -> &'static str {
        match self {
            Self::ReadWrite => "SELECT WHERE current_setting('transaction_read_only') = 'off'",
            Self::ReadOnly => "SELECT WHERE current_setting('transaction_read_only') = 'on'",
            Self::Primary => "SELECT WHERE NOT pg_is_in_recovery()",
            Self::Standby => "SELECT WHERE pg_is_in_recovery()",
        }
    }

    /// What is wrong with a server of another kind.
    pub fn mismatch(self) -> &'static str {
        match self {
            Self::ReadWrite => "the server is read-only",
            Self::ReadOnly => "the server is not read-only",
            Self::Primary => "the server is a standby",
            Self::Standby => "the server is not a standby",
        }
    }
}
