//! What the commands that carry out a plan share: their folder of results.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use machine::error::Error;

use super::console::{first_failure, print, say};
use super::output::write_or_rescue;
use crate::report::Report;

pub struct Folder {
    /// Absolute.
    pub path: PathBuf,
    /// As the user knows it.
    pub named: PathBuf,
}

impl Folder {
    pub fn new(given: Option<&Path>, plan: &Path) -> Result<Self, Error> {
        let default =
            || format!("{}-results", plan.file_stem().unwrap_or_default().display()).into();
        let named = given.map_or_else(default, PathBuf::from);
        let path = named.canonicalize().or_else(|_| std::path::absolute(&named));
        Ok(Self { path: path.map_err(|source| Error::write(named.clone(), source))?, named })
    }

    pub fn error(&self, source: io::Error) -> Error {
        Error::write(self.named.clone(), source)
    }

    /// Makes the folder `inner` in it, and keeps other runs out for as long as the file is open.
    pub fn lock(&self, inner: &str) -> Result<File, Error> {
        let inner = self.path.join(inner);
        let file = fs::create_dir_all(&inner).and_then(|()| File::create(inner.join("lock")));
        let file = file.map_err(|source| self.error(source))?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => {
                Err(self.error(io::Error::other("another run is using it")))
            }
            // Some file systems of clusters have no locks.
            _ => Ok(file),
        }
    }

    pub fn write(&self, name: &str, contents: &[u8]) -> Result<(), Error> {
        write_or_rescue(&self.path.join(name), contents)
            .map_err(|source| Error::write(self.named.join(name), source))
    }

    /// Writes `files` and the report's page, and prints its tables and warnings.
    pub fn publish(&self, report: &Report, files: Vec<(&str, Vec<u8>)>) -> Result<(), Error> {
        let written = files.iter().map(|(name, contents)| self.write(name, contents));
        let page = self.write("report.html", report.to_html().as_bytes());
        first_failure(
            Vec::from_iter(written).into_iter().chain([page, print(&report.to_string())]),
        )?;
        report.warnings.iter().for_each(|warning| say(&format!("warning: {warning}")));
        let names = Vec::from_iter(files.iter().map(|(name, _)| *name)).join(", ");
        say(&format!("wrote {names} and report.html in {}", self.named.display()));
        Ok(())
    }
}

pub fn parse_definition(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    Ok((name.into(), value.into()))
}
