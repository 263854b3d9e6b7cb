//! Running commands and finding files, with errors that say which.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Context, Result, ensure};

/// The top of the repository.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask lies inside the repository")
}

/// Where tools that apt does not have are installed.
pub fn tools_dir() -> PathBuf {
    env::var_os("MEMENTO_TOOLS").map_or_else(|| root().join("target/tools"), PathBuf::from)
}

/// Where cargo builds.
pub fn target_dir() -> PathBuf {
    root().join(env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))
}

/// A command that runs at the top of the repository.
pub fn command(program: impl AsRef<Path>) -> Command {
    let mut command = Command::new(program.as_ref());
    command.current_dir(root());
    command
}

/// Ways to run a command that treat a non-zero exit as an error.
pub trait Run {
    /// Runs it with our own standard streams.
    fn run(&mut self) -> Result<()> {
        self.finish(Stdio::inherit()).map(drop)
    }

    /// Runs it and returns its standard output.
    fn read(&mut self) -> Result<String> {
        self.finish(Stdio::piped())
    }

    /// Runs it with standard output sent to `stdout`.
    fn finish(&mut self, stdout: Stdio) -> Result<String>;
}

impl Run for Command {
    fn finish(&mut self, stdout: Stdio) -> Result<String> {
        let words = std::iter::once(self.get_program()).chain(self.get_args());
        let line = words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ");
        let child = self.stdout(stdout).spawn().with_context(|| format!("cannot run `{line}`"))?;
        let output = child.wait_with_output()?;
        ensure!(output.status.success(), "`{line}` ended with {}", output.status);
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }
}

/// Where `PATH` finds `program`.
pub fn which(program: &str) -> Option<PathBuf> {
    env::split_paths(&env::var_os("PATH")?).map(|dir| dir.join(program)).find(|path| path.is_file())
}

/// The files at or under `path`, without build output, sorted and relative to the repository.
pub fn sources(path: impl AsRef<Path>) -> Result<Vec<PathBuf>> {
    let path = path.as_ref();
    let full = root().join(path);
    if full.is_file() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files = Vec::new();
    for entry in fs::read_dir(&full).with_context(|| format!("cannot list {}", full.display()))? {
        let entry = entry?;
        let name = entry.file_name();
        if name != "target" && name != ".git" && !entry.file_type()?.is_symlink() {
            files.extend(sources(path.join(name))?);
        }
    }
    files.sort();
    Ok(files)
}

/// Whether the name of `file` ends in one of `extensions`.
pub fn has_extension(file: &Path, extensions: &[&str]) -> bool {
    file.extension().is_some_and(|found| extensions.iter().any(|wanted| found == *wanted))
}

/// Replaces the file at `path` in one step, so that no reader sees half of it.
pub fn replace(path: &Path, contents: &[u8], permissions: u32) -> Result<()> {
    use std::os::unix::fs::PermissionsExt;
    let partial = path.with_extension("partial");
    let write = || {
        fs::create_dir_all(path.parent().unwrap_or(root()))?;
        fs::write(&partial, contents)?;
        fs::set_permissions(&partial, fs::Permissions::from_mode(permissions))?;
        fs::rename(&partial, path)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// The file in which [`once`] keeps a folder's recipe.
pub const RECEIPT: &str = "installed";

/// Has `work` fill an empty folder, unless it has done so from the same `recipe`.
pub fn once(folder: &Path, recipe: &str, work: impl FnOnce() -> Result<()>) -> Result<()> {
    let receipt = folder.join(RECEIPT);
    if fs::read_to_string(&receipt).is_ok_and(|installed| installed == recipe) {
        return Ok(());
    }
    command("rm").arg("-rf").arg(folder).run()?;
    fs::create_dir_all(folder)?;
    work()?;
    Ok(fs::write(receipt, recipe)?)
}
