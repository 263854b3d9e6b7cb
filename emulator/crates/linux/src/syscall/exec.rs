//! Replacing a process's program.

use std::sync::Arc;

use super::Arg::{DirFd, Hex, Path};
use super::{Call, Failure, Outcome, Syscall, require, syscall};
use crate::errno::Errno;
use crate::exec::{Invocation, Refusal, argument_room, find};
use crate::fs::Follow;
use crate::fs::flags::{AT_EMPTY_PATH, AT_FDCWD, AT_SYMLINK_NOFOLLOW};

pub const CALLS: &[Syscall] = &[
    syscall(221, "execve", &[Path, Hex, Hex], |call| {
        let [path, argv, envp, ..] = call.args;
        execute(call, [AT_FDCWD as u64, path, argv, envp, 0])
    }),
    syscall(281, "execveat", &[DirFd, Path, Hex, Hex, Hex], |call| {
        let [dirfd, path, argv, envp, flags, _] = call.args;
        execute(call, [dirfd, path, argv, envp, flags])
    }),
];

/// Linux's `MAX_ARG_STRLEN`.
const MAX_STRING: usize = 128 << 10;

/// Reads a vector such as `argv`, and takes its size off `room`.
fn read_strings(call: &mut Call, mut address: u64, room: &mut usize) -> Outcome<Vec<Vec<u8>>> {
    let mut strings = Vec::new();
    while address != 0
        && let [pointer @ (1..)] = call.read_words(address)?
    {
        let string = call.mm().read_string(pointer, MAX_STRING)?;
        require(string.len() < MAX_STRING, Errno::TOOBIG)?;
        *room = room.checked_sub(string.len() + 9).ok_or(Errno::TOOBIG)?;
        strings.push(string);
        address += 8;
    }
    Ok(strings)
}

fn execute(call: &mut Call, [dirfd, path, argv, envp, flags]: [u64; 5]) -> Outcome {
    let flags = flags as u32;
    require(flags & !(AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW) == 0, Errno::INVAL)?;
    let target = call.resolve_at(dirfd, path, flags)?;
    require(target.stat()?.file_type() != rustix::fs::FileType::Symlink, Errno::LOOP)?;
    let file = find::open_executable(target)?;
    let mut name = call.read_path(path)?;
    if dirfd as i32 != AT_FDCWD && !name.starts_with(b"/") {
        let slash = if name.is_empty() { "" } else { "/" };
        name.splice(..0, format!("/dev/fd/{}{slash}", dirfd as i32).into_bytes());
    }
    let stack_limit = call.process().limits.soft(crate::uapi::RLIMIT_STACK);
    let mut room = argument_room(stack_limit);
    let mut args = read_strings(call, argv, &mut room)?;
    let env = read_strings(call, envp, &mut room)?;
    if args.is_empty() {
        args.push(Vec::new());
    }
    let (tid, cwd) = (call.tid, Arc::clone(&call.process().cwd));
    let mut credentials = call.process().credentials.clone();
    let kernel = &mut *call.kernel;
    credentials.reset_for_exec(&kernel.host_credentials);
    let lookup = |path: &[u8]| kernel.resolver(tid).resolve(&cwd, path, Follow::Always);
    let context = (&kernel.roots, &lookup as find::Lookup);
    let found = find::program(file, &name, &mut args, context)
        .and_then(|(program, file)| Ok((find::linker(&program, context)?, program, file)));
    let invocation = Invocation { name, args, env, credentials: credentials.clone(), stack_limit };
    let loaded = found
        .and_then(|(linker, program, file)| Ok((kernel.load(program, linker, invocation)?, file)));
    match loaded {
        Ok((loaded, file)) => {
            call.tid = kernel.replace_program(call.hart, tid, loaded);
            let process = call.process();
            (process.program_file, process.credentials) = (file, credentials);
            Err(Failure::Jumped)
        }
        Err(Refusal(errno, error)) => {
            // A shell runs a file that is in no known format as a script of its own.
            let text = error.to_string();
            if !text.ends_with("not an ELF file") && !text.ends_with("the file is empty") {
                kernel.warn_once(format!("cannot execute {text}"));
            }
            Err(errno.into())
        }
    }
}
