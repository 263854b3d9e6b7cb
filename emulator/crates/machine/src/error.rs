//! The emulator's own failures. Whatever a guest does, a crash included, is an `Exit` instead.

use std::io;
use std::path::PathBuf;

/// Why a program could not be loaded or run. Each displays as one line that names the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An input file could not be read.
    #[error("cannot read {}: {source}", path.display())]
    #[non_exhaustive]
    Read {
        /// The file.
        path: PathBuf,
        /// What the host said.
        source: io::Error,
    },
    /// An output file could not be written.
    #[error("cannot write {}: {source}", path.display())]
    #[non_exhaustive]
    Write {
        /// The file.
        path: PathBuf,
        /// What the host said.
        source: io::Error,
    },
    /// The file is not a program that this machine can run.
    #[error("{name}: {reason}")]
    #[non_exhaustive]
    Program {
        /// The program's path, or the name given with its bytes.
        name: String,
        /// What is wrong with it.
        reason: String,
    },
    /// An option is out of range, or does not apply to this program.
    #[error("{0}")]
    Options(String),
    /// The host refused something that the emulator needs.
    #[error("cannot {action}: {source}")]
    #[non_exhaustive]
    Host {
        /// What was attempted.
        action: String,
        /// What the host said.
        source: io::Error,
    },
}

#[doc(hidden)]
impl Error {
    pub fn read(path: impl Into<PathBuf>, source: io::Error) -> Self {
        Self::Read { path: path.into(), source }
    }

    pub fn write(path: impl Into<PathBuf>, source: io::Error) -> Self {
        Self::Write { path: path.into(), source }
    }

    pub fn program(name: &str, reason: impl Into<String>) -> Self {
        Self::Program { name: name.to_owned(), reason: reason.into() }
    }

    pub fn host(action: impl Into<String>, source: io::Error) -> Self {
        Self::Host { action: action.into(), source }
    }
}
