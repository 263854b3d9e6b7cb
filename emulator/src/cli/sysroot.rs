//! `memento sysroot`: a Debian RISC-V tree, for `-L`.
//!
//! It is made beside its place and moved there in one step, so that a tree is whole or absent.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

use clap::Args;
use machine::error::Error;
use overlay::remove_tree;
use rustix::fs::{CWD, RenameFlags};
use rustix::process::{Pid, Signal, kill_process_group};
use simulator::Emulator;
use study::console::say;
use study::output::Scratch;
use study::signals;

use super::run::{progress, shell_word};

const SUITE: &str = "trixie";
/// A shell with its tools, the C++ library and CPython.
const BASE: [&str; 6] = ["base-files", "coreutils", "dash", "libstdc++6", "netbase", "python3"];
/// Lists the packages of a finished tree, after a line with [`HEADING`].
const STAMP: &str = ".memento-packages";
const HEADING: &str = "# memento sysroot 1";
/// CPython's test cases are most of its source, and hold files that are meant not to compile.
const NOT_COMPILED: &str = "/test/(?!support/|libregrtest/|__)";

#[derive(Args)]
pub struct Arguments {
    /// Where the tree goes. If this command made one there before, it gains the packages
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Debian packages to unpack, besides a shell, the C and C++ libraries and Python
    #[arg(value_name = "PACKAGE", value_parser = parse_package)]
    packages: Vec<String>,
}

fn parse_package(name: &str) -> Result<String, &'static str> {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    let is_name =
        name.starts_with(is_plain) && name.chars().all(|c| is_plain(c) || "+-.".contains(c));
    is_name.then(|| name.into()).ok_or("expected the name of a Debian package, such as zstd")
}

pub fn sysroot(Arguments { folder, packages }: &Arguments) -> Result<u8, Error> {
    let refuse = |source| Error::write(folder.clone(), source);
    let tree = folder.canonicalize().or_else(|_| std::path::absolute(folder)).map_err(refuse)?;
    let stamp = fs::read_to_string(tree.join(STAMP)).unwrap_or_default();
    let present: BTreeSet<&str> = stamp.lines().filter(|line| !line.starts_with('#')).collect();
    let wanted = packages.iter().map(String::as_str).chain(BASE).chain(present.clone());
    let wanted: BTreeSet<&str> = wanted.collect();
    if wanted != present {
        let is_free = match fs::read_dir(&tree) {
            Err(error) if error.kind() == ErrorKind::NotFound => true,
            names => names.map_err(refuse)?.next().is_none(),
        };
        if !is_free && present.is_empty() {
            let reason = "it holds files, and this command did not make it";
            return Err(refuse(io::Error::other(reason)));
        }
        signals::catch();
        let made = make(&tree, &Vec::from_iter(wanted), !is_free, &refuse);
        signals::pass_on();
        made?;
    }
    say(&format!("the tree is ready: memento run -L {} python3", shell_word(folder)));
    Ok(0)
}

fn make(
    tree: &Path,
    packages: &[&str],
    has_old: bool,
    refuse: &dyn Fn(io::Error) -> Error,
) -> Result<(), Error> {
    let found = Command::new("mmdebstrap").arg("--version").output();
    found.map_err(|error| {
        let advice = "install the packages mmdebstrap and debian-archive-keyring, as with apt";
        Error::host("run mmdebstrap", io::Error::other(format!("{error}; {advice}")))
    })?;
    let (draft, _lock) = begin(tree).map_err(refuse)?;
    let new = draft.0.join("tree");
    say(&format!("1/2: unpacking Debian {SUITE} for riscv64: {}", packages.join(", ")));
    extract(&new, packages).map_err(|error| Error::host("unpack the packages", error))?;
    say(&"2/2: compiling Python's library");
    compile(&new)?;
    let finish = || {
        if has_old {
            carry_over(tree, &new, tree.join(STAMP).metadata()?.modified()?)?;
        }
        fs::write(new.join(STAMP), format!("{HEADING}\n{}\n", packages.join("\n")))?;
        let flags = if has_old { RenameFlags::EXCHANGE } else { RenameFlags::empty() };
        match rustix::fs::renameat_with(CWD, &new, CWD, tree, flags) {
            // Some file systems cannot exchange two names.
            Err(rustix::io::Errno::INVAL) if has_old => {
                let old = draft.0.join("old");
                fs::rename(tree, &old)?;
                fs::rename(&new, tree).inspect_err(|_| drop(fs::rename(&old, tree)))
            }
            renamed => Ok(renamed?),
        }
    };
    finish().map_err(refuse)
}

/// Takes the draft's folder, which an attempt that was killed may have left behind.
fn begin(tree: &Path) -> io::Result<(Scratch, File)> {
    let (parent, name) = tree.parent().zip(tree.file_name()).ok_or(ErrorKind::InvalidInput)?;
    let place = parent.join([".".as_ref(), name, ".partial".as_ref()].join("".as_ref()));
    fs::create_dir_all(&place)?;
    let lock = File::open(&place)?;
    if let Err(fs::TryLockError::WouldBlock) = lock.try_lock() {
        return Err(io::Error::other("another command is making it"));
    }
    remove_tree(&place.join("tree"))?;
    Ok((Scratch(place), lock))
}

fn extract(tree: &Path, packages: &[&str]) -> io::Result<()> {
    let mut command = Command::new("mmdebstrap");
    // Nothing is installed, so nothing has to enter the tree or to be root.
    command.args(["--mode=chrootless", "--skip=check/chrootless", "--variant=extract"]);
    command.args(["--arch=riscv64", "--format=directory"]);
    command.args([&format!("--include={}", packages.join(",")), SUITE]).arg(tree);
    // It would take a list of mirrors from standard input, unless that is empty.
    let mut child = command.stdin(Stdio::null()).process_group(0).spawn()?;
    loop {
        if signals::caught().is_some() {
            let _ = kill_process_group(Pid::from_child(&child), Signal::KILL);
            return child.wait().and(Err(ErrorKind::Interrupted.into()));
        }
        match child.try_wait()? {
            Some(status) if status.success() => return Ok(()),
            Some(status) => {
                return Err(io::Error::other(format!("mmdebstrap ended with {status}")));
            }
            None => std::thread::sleep(Duration::from_millis(20)),
        }
    }
}

/// Without its bytecode, each start of Python would compile its imports, and that be measured.
fn compile(tree: &Path) -> Result<(), Error> {
    let folders = fs::read_dir(tree.join("usr/lib")).into_iter().flatten().flatten();
    let folders =
        folders.filter(|folder| folder.file_name().as_encoded_bytes().starts_with(b"python3"));
    // By their paths on the host, since a guest's new file would go to the host's own /usr.
    let words = ["-IB", "-m", "compileall", "-qq", "-f", "-x", NOT_COMPILED, "-p", "/", "-s"];
    let mut args = Vec::from(words.map(OsString::from));
    args.extend([tree.into()].into_iter().chain(folders.map(|folder| folder.path().into())));
    if tree.join("usr/bin/python3").symlink_metadata().is_err() {
        return Ok(());
    }
    let mut options = study::options();
    (options.args, options.sysroot) = (args, Some(tree.into()));
    let (mut emulator, mut report) = (Emulator::load("/usr/bin/python3", &options)?, progress());
    let exit = loop {
        match emulator.run_for(1 << 24)? {
            Some(exit) => break exit,
            None if signals::caught().is_some() => {
                return Err(Error::host("compile", ErrorKind::Interrupted.into()));
            }
            None => report(emulator.instructions()),
        }
    };
    drop(report);
    match exit.code {
        0 => {}
        1 => machine::warn!("some of the tree's Python files could not be compiled"),
        code => {
            let cause = exit.message.unwrap_or(format!("Python ended with status {code}"));
            return Err(Error::host("compile Python's library", io::Error::other(cause)));
        }
    }
    Ok(())
}

/// Gives the new tree the files that the user has put into the old one, or changed there `since` it was made.
fn carry_over(old: &Path, new: &Path, since: SystemTime) -> io::Result<()> {
    let mut folders = vec![PathBuf::new()];
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(old.join(&folder))? {
            let (entry, name) =
                entry.map(|entry| (entry.metadata(), folder.join(entry.file_name())))?;
            let (entry, place) = (entry?, new.join(&name));
            let there = place.symlink_metadata().ok();
            if entry.is_dir() {
                if !there.is_some_and(|there| there.is_dir()) {
                    let _ = fs::remove_file(&place);
                    fs::create_dir(&place)?;
                }
                folders.push(name);
            } else if there.is_none() || entry.modified()? > since {
                fs::remove_file(&place).or_else(|_| remove_tree(&place))?;
                fs::hard_link(old.join(&name), place)?;
            }
        }
    }
    Ok(())
}
