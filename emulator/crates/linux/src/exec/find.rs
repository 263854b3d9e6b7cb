//! From a name to the program that runs: `PATH`, the sysroot, `#!` lines and the dynamic linker.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{Access, CWD, FileType, Mode, OFlags};

use crate::fs::{
    CROSS_SYSROOT, Follow, HostFile, OpenFile, Resolver, Roots, Target, host_link, open_directory,
    path_of,
};
use crate::{Errno, Error, Options, Program};

/// Linux reads this much of a `#!` line.
const MAX_LINE: usize = 256;
/// As on Linux, an interpreter may be a script, four deep.
const MAX_SCRIPTS: usize = 5;
/// Searched after the guest's `PATH`.
const STANDARD_PATH: &[u8] = b"/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin";
pub const SUGGEST_SYSROOT: &str = "name a RISC-V tree that has it with -L SYSROOT";

/// Why a program cannot start: what `execve` returns, and what a user is told.
pub struct Refusal(pub Errno, pub Error);

impl Refusal {
    pub fn new(errno: Errno, name: &[u8], reason: impl Into<String>) -> Self {
        Self(errno, Error::program(&String::from_utf8_lossy(name), reason))
    }
}

/// Resolves a path as the process that asks would.
pub type Lookup<'a> = &'a dyn Fn(&[u8]) -> Result<Target, Errno>;

/// Opens a regular file, and nothing else: opening a device or a pipe has effects.
pub fn open(target: Target) -> Result<File, Errno> {
    if target.stat()?.file_type() != FileType::RegularFile {
        return Err(Errno::ACCESS);
    }
    let (entry, flags) = (target.into_entry()?, OFlags::CLOEXEC | OFlags::NONBLOCK);
    Ok(rustix::fs::openat(&entry.directory, &entry.name[..], flags, Mode::empty())?.into())
}

/// The same, for a file that the user may execute.
pub fn open_executable(target: Target) -> Result<File, Errno> {
    let file = open(target)?;
    rustix::fs::access(host_link(&file), Access::EXEC_OK)?;
    Ok(file)
}

/// A program's file, for `/proc/self/exe` to lead to.
pub fn keep(file: &File) -> Option<Arc<OpenFile>> {
    Some(OpenFile::new(HostFile::new(file.try_clone().ok()?.into()).ok()?, 0))
}

fn read(file: File, name: &[u8]) -> Result<Program, Error> {
    let file = OwnedFd::from(file);
    let path = path_of(&file).ok().map(|path| OsString::from_vec(path).into());
    let mut program = Program::read_from(file.into(), Path::new(OsStr::from_bytes(name)))?;
    program.path = path;
    Ok(program)
}

/// The interpreter and the optional argument that a file's first line names, if it is a script.
fn script_line(file: &File) -> Option<Vec<Vec<u8>>> {
    let mut head = [0; MAX_LINE];
    file.read_at(&mut head, 0).ok()?;
    let line = head.strip_prefix(b"#!")?.split(|&byte| byte == b'\n' || byte == 0).next()?;
    let is_blank = |byte: &u8| matches!(byte, b' ' | b'\t');
    let trim = |text: &[u8]| {
        let (start, end) =
            (text.iter().position(|b| !is_blank(b))?, text.iter().rposition(|b| !is_blank(b))?);
        Some(text[start..=end].to_vec())
    };
    Some(trim(line)?.splitn(2, is_blank).filter_map(trim).collect())
}

/// The ELF program that runs when `file` is executed as `name`, and its file. Each `#!` line rewrites `args`.
pub fn program(
    mut file: File,
    name: &[u8],
    args: &mut Vec<Vec<u8>>,
    (roots, lookup): (&Roots, Lookup),
) -> Result<(Program, Option<Arc<OpenFile>>), Refusal> {
    let mut name = name.to_vec();
    for _ in 0..=MAX_SCRIPTS {
        let Some(words) = script_line(&file) else {
            let kept = keep(&file);
            return Ok((read(file, &name).map_err(|error| Refusal(Errno::NOEXEC, error))?, kept));
        };
        let interpreter = words[0].clone();
        file = lookup(&interpreter).and_then(open_executable).map_err(|errno| {
            let advice = if interpreter.ends_with(b"\r") {
                "the script has CRLF line ends"
            } else {
                SUGGEST_SYSROOT
            };
            let tried = roots.candidates(&interpreter).join(", ");
            let reason = format!("cannot run its interpreter (tried {tried}): {errno}; {advice}");
            Refusal::new(errno, &name, reason)
        })?;
        args.splice(..1, words.into_iter().chain([name]));
        name = interpreter;
    }
    Err(Refusal::new(Errno::LOOP, &name, format!("more than {MAX_SCRIPTS} scripts in a row")))
}

/// The dynamic linker that `program` asks for. Where there is neither that nor a sysroot, Debian's
/// cross sysroot is tried, and returned as the roots to go on with.
pub fn linker(
    program: &Program,
    (roots, lookup): (&Roots, Lookup),
) -> Result<Option<(Program, Option<Roots>)>, Refusal> {
    let Some(path) = &program.interpreter else { return Ok(None) };
    let path = path.as_os_str().as_bytes();
    let (mut found, mut tried, mut adopted) =
        (lookup(path).and_then(open), roots.candidates(path), None);
    if found.is_err() && roots.sysroot.is_none() && path.starts_with(b"/") {
        tried.push(format!("{CROSS_SYSROOT}{}", path.escape_ascii()));
        if let Ok(cross) = Roots::new(Some(Path::new(CROSS_SYSROOT))) {
            (found, adopted) = (resolve(&cross, path).and_then(open), Some(cross));
        }
    }
    let file = found.map_err(|errno| {
        let tried = tried.join(", ");
        let reason = format!("cannot find its dynamic linker (tried {tried}); {SUGGEST_SYSROOT}");
        Refusal(errno, program.error(reason))
    })?;
    let linker = read(file, path).map_err(|error| {
        Refusal(Errno::LIBBAD, program.error(format!("cannot use its dynamic linker: {error}")))
    })?;
    Ok(Some((linker, adopted)))
}

/// Resolves a path before there is any process.
pub fn resolve(roots: &Roots, path: &[u8]) -> Result<Target, Errno> {
    Resolver { roots, proc: None }.resolve(&open_directory(CWD, b".")?, path, Follow::Always)
}

/// The first `name` on the guest's `PATH`. The sysroot's programs come before the host's.
fn search(roots: &Roots, name: &[u8], env: &[OsString]) -> Option<Vec<u8>> {
    let path = env.iter().find_map(|variable| variable.as_bytes().strip_prefix(b"PATH="));
    let directories = path.into_iter().chain([STANDARD_PATH]).flat_map(|p| p.split(|&b| b == b':'));
    let found = directories.filter(|directory| !directory.is_empty()).filter_map(|directory| {
        let path = [directory, b"/", name].concat();
        let on_host =
            path_of(&resolve(roots, &path).and_then(open_executable).ok()?.into()).ok()?;
        Some((roots.guest_path(&on_host) == on_host, path))
    });
    found.min_by_key(|(is_hosts, _)| *is_hosts).map(|(_, path)| path)
}

/// The program that a user means by `path`, and `options` with the arguments that `#!` lines add.
pub fn first_program(path: &Path, options: &Options) -> Result<(Program, Options), Error> {
    let roots = Roots::new(options.sysroot.as_deref())?;
    let mut name = path.as_os_str().as_bytes().to_vec();
    let open = |name: &[u8]| resolve(&roots, name).and_then(open);
    if roots.sysroot.is_some() && !name.contains(&b'/') && open(&name).is_err() {
        name = search(&roots, &name, &options.env).ok_or_else(|| {
            let reason = "no such program in the working directory, or on PATH under the sysroot";
            Refusal::new(Errno::NOENT, &name, reason).1
        })?;
    }
    if roots.sysroot.is_none()
        && !name.contains(&b'/')
        && !path.exists()
        && search(&roots, &name, &options.env).is_some()
    {
        let reason = format!(
            "no such file in the working directory, and the one on PATH is the host's; {SUGGEST_SYSROOT}"
        );
        return Err(Refusal::new(Errno::NOENT, &name, reason).1);
    }
    // The host has the better message, and it knows names such as /dev/stdin.
    let Ok(file) = open(&name) else { return Ok((Program::read(path)?, options.clone())) };
    let given = options.args.iter().map(|argument| argument.as_bytes().to_vec());
    let mut args = [name.clone()].into_iter().chain(given).collect();
    let program = program(file, &name, &mut args, (&roots, &|path| resolve(&roots, path)));
    let (program, _) = program.map_err(|Refusal(_, error)| match error {
        Error::Program { name, reason, .. } if reason.ends_with("not for RISC-V") => {
            Error::program(&name, format!("{reason}; {SUGGEST_SYSROOT}"))
        }
        other => other,
    })?;
    let args = args.into_iter().skip(1).map(OsString::from_vec).collect();
    Ok((program, Options { args, ..options.clone() }))
}

/// `path`, a value of `PATH`, with the directories in which `sysroot` has programs moved to the
/// front. Otherwise a guest's shell would come upon the host's programs first.
pub fn sysroot_first(path: &OsStr, sysroot: &Path) -> OsString {
    let mut directories: Vec<PathBuf> = std::env::split_paths(path).collect();
    directories.sort_by_cached_key(|directory| {
        let inside = directory.strip_prefix("/").ok().map(|rest| sysroot.join(rest));
        inside.and_then(|inside| inside.read_dir().ok()?.next()).is_none()
    });
    std::env::join_paths(directories).unwrap_or_else(|_| path.into())
}
