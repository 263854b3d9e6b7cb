//! Listing directories, and the working directory.

use std::mem::MaybeUninit;
use std::sync::Arc;

use machine::memory;
use overlay::{self, Listed};
use rustix::fs::{self, Access, AtFlags, FileType, RawDir};

use super::Arg::{Hex, Int, Long, Out, Path};
use super::{Call, Outcome, Syscall, require, syscall};
use crate::fs::flags::AT_FDCWD;
use crate::fs::{Follow, HostFile, Listing, Stat, Target, open_directory};
use crate::{Errno, Pid, Record};

pub const CALLS: &[Syscall] = &[
    syscall(17, "getcwd", &[Out, Long], getcwd),
    syscall(49, "chdir", &[Path], |call| {
        let target = call.resolve(AT_FDCWD as u64, call.args[0], Follow::Always)?;
        change_directory(call, target)
    }),
    syscall(50, "fchdir", &[Int], |call| {
        let file = call.file(call.args[0])?;
        change_directory(call, Target::Open(file))
    }),
    syscall(61, "getdents64", &[Int, Hex, Long], getdents64),
];

fn getdents64(call: &mut Call) -> Outcome {
    const MAX_BYTES: usize = 64 << 10;
    let [fd, address, size, ..] = call.args;
    let file = call.file(fd)?;
    let size = MAX_BYTES.min(size as u32 as usize);
    require(call.mm().accessible(address, size, memory::Access::Store) == size, Errno::FAULT)?;
    if let Some(listing) = file.kind::<Listing>() {
        return list_own(call, listing, address, size);
    }
    let host = file.kind::<HostFile>().ok_or(Errno::NOTDIR)?;
    let mut buffer = vec![MaybeUninit::uninit(); size];
    let mut directory = RawDir::new(&host.fd, &mut buffer);
    let mut records = Record::default();
    let record = |(name, number, file_type): &Listed, next| {
        let known = *file_type != FileType::Unknown;
        let kind = if known { file_type.as_raw_mode() >> 12 } else { 0 };
        directory_entry([*number, next], kind as u8, name)
    };
    let is_proc = host.inode.number == 1 && fs::fstatfs(&host.fd)?.f_type == fs::PROC_SUPER_MAGIC;
    // Records have the same size on the host, so all that one host call gives will fit.
    while let Some(entry) = directory.next().transpose()? {
        let listed = || (entry.file_name().to_bytes().into(), entry.ino(), entry.file_type());
        let amended = overlay::with(|overlay| overlay.tree.amend(&host.fd, listed()));
        let is_shown = |(name, ..): &Listed| !is_proc || pid_in(name).is_none();
        if let Some(listed) = amended.unwrap_or_else(|| Some(listed())).filter(is_shown) {
            records = records.bytes(&record(&listed, entry.next_entry_cookie()));
        }
        if directory.is_buffer_empty() && !records.is_empty() {
            break;
        }
    }
    if records.is_empty() {
        let mut last = host.last_added();
        while let Some(added) = match is_proc {
            true => next_process(call, pid_in(&last).unwrap_or(0)),
            false => overlay::with(|overlay| overlay.tree.added(&host.fd, &last)).flatten(),
        } {
            let entry = record(&added, i64::MAX as u64);
            if records.len() + entry.len() > size {
                require(!records.is_empty(), Errno::INVAL)?;
                break;
            }
            (records, *last) = (records.bytes(&entry), added.0);
        }
    }
    call.write(address, &records)?;
    Ok(records.len() as u64)
}

fn pid_in(name: &[u8]) -> Option<Pid> {
    str::from_utf8(name).ok()?.parse().ok()
}

/// In the listing of `/proc`, the guest's processes take the place of the host's.
fn next_process(call: &Call, after: Pid) -> Option<Listed> {
    let tables = [&call.kernel.processes, &call.kernel.zombies];
    let pid = tables.iter().filter_map(|table| Some(*table.range(after + 1..).next()?.0)).min()?;
    Some((pid.to_string().into(), pid as u64, FileType::Directory))
}

/// A `struct linux_dirent64`. `numbers` are the inode and the position of the next entry.
fn directory_entry(numbers: [u64; 2], kind: u8, name: &[u8]) -> Record {
    let length = (20 + name.len()).next_multiple_of(8);
    Record::of(&numbers).u16(length as u16).bytes(&[kind]).bytes(name).pad_to(length)
}

/// Lists a directory of the guest's `/proc`, as it is now.
fn list_own(call: &mut Call, listing: &Listing, address: u64, size: usize) -> Outcome {
    let Target::Open(current) =
        call.resolve_path(AT_FDCWD as u64, listing.path.as_bytes(), Follow::Always)?
    else {
        return Ok(0);
    };
    let mut records = Record::default();
    for (after, name) in listing.rest(current.kind().ok_or(Errno::NOENT)?) {
        let entry = directory_entry([after, after], 0, name.as_bytes());
        if records.len() + entry.len() > size {
            require(!records.is_empty(), Errno::INVAL)?;
            break;
        }
        records = records.bytes(&entry);
        listing.seek(after);
    }
    call.write(address, &records)?;
    Ok(records.len() as u64)
}

fn getcwd(call: &mut Call) -> Outcome {
    let [address, size, ..] = call.args;
    require(Stat::of(&call.process().cwd)?.links > 0, Errno::NOENT)?;
    let cwd = Arc::clone(&call.process().cwd);
    let own = call.process().proc_cwd.clone().map(String::into_bytes);
    let mut path = own.map_or_else(|| call.kernel.roots.path_of(&cwd), Ok)?;
    path.push(0);
    require(path.len() as u64 <= size, Errno::RANGE)?;
    call.write(address, &path)?;
    Ok(path.len() as u64)
}

fn change_directory(call: &mut Call, target: Target) -> Outcome {
    let mut own = None;
    let directory = match target {
        Target::Open(ref file) if let Some(listing) = file.kind::<Listing>() => {
            own = Some(listing.path.clone());
            Arc::clone(&call.kernel.roots.host)
        }
        Target::Host(entry) => open_directory(&entry.directory, &entry.name)?,
        Target::Open(file) => open_directory(file.host_fd().ok_or(Errno::NOTDIR)?, b".")?,
        Target::Link(_) => return Err(Errno::NOTDIR.into()),
    };
    fs::accessat(&directory, ".", Access::EXEC_OK, AtFlags::empty())?;
    call.process().cwd = directory;
    call.process().proc_cwd = own;
    Ok(0)
}
