//! The files that options name. Each is checked before the run, which may take hours, and none is
//! touched until all have passed.

use std::fs::{self, File, Metadata, OpenOptions, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use machine::error::Error;
use tempfile::NamedTempFile;

pub struct Output {
    /// As the user gave it.
    path: PathBuf,
    target: Target,
    failed: Arc<AtomicBool>,
}

enum Target {
    /// A regular file, present or not, by its absolute path with no links in it.
    File(PathBuf),
    /// A pipe, a device or an inherited descriptor, which can be added to but not replaced.
    Stream(File),
}

impl Output {
    /// Refuses a path that cannot be written, that is one of the guest's `inputs`, or that is given twice.
    pub fn prepare<const N: usize>(
        paths: [&Option<PathBuf>; N],
        inputs: &[&Path],
    ) -> Result<[Option<Self>; N], Error> {
        let mut outputs = [const { None::<Self> }; N];
        for (index, path) in paths.into_iter().enumerate() {
            let Some(path) = path else { continue };
            let refuse = |source| Error::write(path.clone(), source);
            let because = |reason: &str| Err(refuse(io::Error::other(reason)));
            if inputs.iter().any(|input| same_file(path.metadata(), input.metadata())) {
                return because("it is the program being run, or another input");
            }
            let target = Target::check(path).map_err(refuse)?;
            if outputs.iter().flatten().any(|other| other.target.collides_with(&target)) {
                return because("two outputs name the same file");
            }
            outputs[index] = Some(Self { path: path.clone(), target, failed: Arc::default() });
        }
        Ok(outputs)
    }

    /// Replaces the file in one step, so that a reader finds the old contents or all of the new.
    pub fn write_whole(&self, contents: &[u8]) -> Result<(), Error> {
        let written = match &self.target {
            Target::Stream(stream) => (&*stream).write_all(contents),
            Target::File(path) => write_or_rescue(path, contents),
        };
        written.map_err(|source| self.error(source))
    }

    /// Opens the file for a log that grows during the run.
    pub fn stream(&self) -> Result<impl Write + Send + use<>, Error> {
        let file = match &self.target {
            Target::File(path) => File::create(path),
            Target::Stream(stream) => stream.try_clone(),
        };
        Ok(Log { file: file.map_err(|source| self.error(source))?, failed: self.failed.clone() })
    }

    pub fn is_standard_output(&self) -> bool {
        same_file(self.path.metadata(), fs::metadata("/proc/self/fd/1"))
    }

    /// Whether a write to [`Output::stream`] has failed.
    pub fn has_failed(&self) -> bool {
        self.failed.load(Ordering::Relaxed)
    }

    pub fn error(&self, source: io::Error) -> Error {
        Error::write(self.path.clone(), source)
    }
}

impl Target {
    fn check(path: &Path) -> io::Result<Self> {
        // Our own streams share their position with the guest, even when they lead to a file.
        for standard in [io::stdout().as_fd(), io::stderr().as_fd()] {
            let stream = File::from(standard.try_clone_to_owned()?);
            if same_file(path.metadata(), stream.metadata()) {
                return Ok(Self::Stream(stream));
            }
        }
        let inherited = path.starts_with("/dev/fd") || path.starts_with("/proc/self/fd");
        match OpenOptions::new().append(true).open(path) {
            Ok(file) if inherited || !file.metadata()?.is_file() => return Ok(Self::Stream(file)),
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => {}
        }
        let path = resolve(path)?;
        // The host's own words, without the draft's name.
        draft_for(&path).map_err(|error| io::Error::from(error.kind()))?;
        Ok(Self::File(path))
    }

    fn collides_with(&self, other: &Self) -> bool {
        matches!((self, other), (Self::File(a), Self::File(b))
            if a == b || same_file(a.metadata(), b.metadata()))
    }
}

/// A folder that goes when this is dropped.
pub struct Scratch(pub PathBuf);

impl Drop for Scratch {
    fn drop(&mut self) {
        // The host or the next attempt clears what is left.
        let _ = overlay::remove_tree(&self.0);
    }
}

/// Follows links, even to a file that is not there yet. Opening the path has ruled out a loop.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let is_folder = path.as_os_str().as_bytes().ends_with(b"/");
    let (Some(folder), Some(name), false) = (path.parent(), path.file_name(), is_folder) else {
        return Err(ErrorKind::IsADirectory.into());
    };
    match fs::read_link(&path) {
        Ok(link) => resolve(&folder.join(link)),
        Err(_) => Ok(folder.canonicalize()?.join(name)),
    }
}

/// A file beside `path` that vanishes unless it is persisted.
fn draft_for(path: &Path) -> io::Result<NamedTempFile> {
    let folder = path.parent().unwrap_or(path);
    tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder)
}

fn same_file(a: io::Result<Metadata>, b: io::Result<Metadata>) -> bool {
    matches!((a, b), (Ok(a), Ok(b)) if (a.dev(), a.ino()) == (b.dev(), b.ino()))
}

/// A file that tells its [`Output`] when a write fails.
struct Log {
    file: File,
    failed: Arc<AtomicBool>,
}

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write_all(bytes);
        self.failed.fetch_or(written.is_err(), Ordering::Relaxed);
        written.map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// As [`write_file`], for a result that took long to get. If its place has gone, it is saved in the
/// working directory or else in the temporary one, and the error says where.
pub fn write_or_rescue(path: &Path, contents: &[u8]) -> io::Result<()> {
    write_file(path, contents).map_err(|error| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let suffix =
            format!("-{}", &name[name.ceil_char_boundary(name.len().saturating_sub(100))..]);
        let mut builder = tempfile::Builder::new();
        builder.prefix("memento-").suffix(&suffix);
        let save = |folder: PathBuf| {
            let mut file = builder.tempfile_in(folder).ok()?;
            file.write_all(contents).ok()?;
            Some(file.keep().ok()?.1)
        };
        let folders =
            std::env::current_dir().into_iter().chain([std::env::temp_dir(), "/var/tmp".into()]);
        let Some(saved) = folders.filter_map(save).next() else { return error };
        let cause = match error.kind() {
            ErrorKind::NotFound => "its folder is gone".into(),
            kind => kind.to_string(),
        };
        io::Error::other(format!("{cause}; it is saved as {}", saved.display()))
    })
}

/// Replaces the file at an absolute path in one step.
pub fn write_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    let mut draft = draft_for(path)?;
    draft.write_all(contents)?;
    if let Ok(old) = path.metadata() {
        draft.as_file().set_permissions(old.permissions())?;
    }
    draft.persist(path).map(drop).map_err(|failure| failure.error)
}
