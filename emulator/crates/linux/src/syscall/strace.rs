//! `--strace`: one line on standard error for each system call, when it returns.

use std::io::{self, Write};

use super::{Call, Syscall, memory};
use crate::errno::{self, Errno};
use crate::fs::{PATH_MAX, flags};
use crate::{Kernel, Signal, Tid};

/// How to show an argument.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arg {
    Int,
    Long,
    Hex,
    Octal,
    /// A descriptor, or `AT_FDCWD`.
    DirFd,
    Path,
    /// Bytes that the call reads. The next argument is their length.
    In,
    /// Bytes that the call fills. The result is their length.
    Out,
    OpenFlags,
    Prot,
    MapFlags,
    Sig,
}

/// The most that is shown of a buffer.
const SHOWN_BYTES: u64 = 32;
/// The calls whose result is an address.
const ADDRESS_CALLS: [&str; 3] = ["brk", "mmap", "mremap"];

pub struct Line {
    tid: Tid,
    name: String,
    /// Each argument's kind, value and text. Texts are made before the call can change memory.
    arguments: Vec<(Arg, u64, String)>,
}

impl Line {
    pub fn begin(call: &Call, number: u64, syscall: Option<&Syscall>) -> Self {
        let (kernel, tid, args) = (&*call.kernel, call.tid, call.args);
        let name =
            syscall.map_or_else(|| format!("syscall_{number}"), |syscall| syscall.name.into());
        let kinds = syscall.map_or(&[Arg::Hex; 6][..], |syscall| syscall.arguments);
        let argument = |(n, &kind): (usize, &Arg)| {
            let text = match kind {
                Arg::Path => path(kernel, tid, args[n]),
                Arg::In => buffer(kernel, tid, args[n], args[n + 1]),
                _ => None,
            };
            (kind, args[n], text.unwrap_or_else(|| scalar(kind, args[n])))
        };
        Self { tid, name, arguments: kinds.iter().enumerate().map(argument).collect() }
    }

    pub fn finish(self, kernel: &Kernel, result: Result<u64, Errno>) {
        let Self { tid, name, arguments } = self;
        let text = |(kind, value, text)| match (kind, result) {
            (Arg::Out, Ok(length)) => buffer(kernel, tid, value, length).unwrap_or(text),
            _ => text,
        };
        let arguments = arguments.into_iter().map(text).collect::<Vec<_>>().join(", ");
        let result = match result {
            _ if !kernel.threads.contains_key(&tid) => "?".into(),
            Ok(value) if ADDRESS_CALLS.contains(&&*name) => format!("{value:#x}"),
            Ok(value) => value.to_string(),
            Err(error) => {
                let words = io::Error::from(error).to_string();
                let words = words.split(" (").next().unwrap_or_default();
                format!("-1 {} ({words})", errno::name(error))
            }
        };
        // A closed standard error must not stop the guest.
        let _ =
            io::stderr().write_all(format!("{tid} {name}({arguments}) = {result}\n").as_bytes());
    }
}

fn scalar(kind: Arg, value: u64) -> String {
    match kind {
        Arg::DirFd if value as i32 == flags::AT_FDCWD => "AT_FDCWD".into(),
        Arg::Int | Arg::DirFd => (value as i32).to_string(),
        Arg::Long => (value as i64).to_string(),
        Arg::Octal => format!("0{:02o}", value as u32),
        Arg::Sig => {
            Signal::new(value as i32).map_or_else(|| scalar(Arg::Int, value), |s| s.to_string())
        }
        Arg::Prot if value == 0 => "PROT_NONE".into(),
        Arg::Prot => flag_names(value, memory::PROT_NAMES.iter().copied()).join("|"),
        Arg::MapFlags if value != 0 => {
            flag_names(value, memory::MAP_NAMES.iter().copied()).join("|")
        }
        Arg::OpenFlags => {
            let known = flags::OPEN.iter().map(|&(bits, name, _)| (bits, name));
            let mut names = flag_names((value as u32).into(), known);
            if value as u32 & flags::O_ACCMODE == flags::O_RDONLY {
                names.insert(0, "O_RDONLY".into());
            }
            names.join("|")
        }
        _ if value == 0 => "0".into(),
        _ => format!("{value:#x}"),
    }
}

fn flag_names<'a>(mut value: u64, known: impl Iterator<Item = (u32, &'a str)>) -> Vec<String> {
    let mut names = Vec::new();
    for (bits, name) in known.map(|(bits, name)| (u64::from(bits), name)) {
        if value & bits == bits {
            names.push(name.into());
            value &= !bits;
        }
    }
    names.extend((value != 0).then(|| format!("{value:#x}")));
    names
}

/// Tracing only peeks, so that it changes no statistics.
fn path(kernel: &Kernel, tid: Tid, address: u64) -> Option<String> {
    let mut bytes = Vec::new();
    while bytes.len() < PATH_MAX {
        let mut byte = [0];
        kernel.peek(tid, address + bytes.len() as u64, &mut byte)?;
        if byte == [0] {
            break;
        }
        bytes.extend(byte);
    }
    Some(format!("\"{}\"", bytes.escape_ascii()))
}

fn buffer(kernel: &Kernel, tid: Tid, address: u64, length: u64) -> Option<String> {
    let mut bytes = vec![0; length.min(SHOWN_BYTES) as usize];
    kernel.peek(tid, address, &mut bytes)?;
    Some(format!("\"{}\"{}", bytes.escape_ascii(), if length > SHOWN_BYTES { "..." } else { "" }))
}
