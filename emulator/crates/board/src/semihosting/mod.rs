//! RISC-V semihosting: an `ebreak` between two marker instructions asks the host for one of the
//! operations of Arm's semihosting. `a0` selects it, and `a1` points to its parameters.

mod caller;
mod files;

use std::io;
use std::os::unix::ffi::OsStrExt;

use engine::options::Options;
use engine::system::Exit;
use machine::elf::Program;
use machine::hart::{Bus, Cause, Hart, Trap};
use machine::memory::VirtAddr;

use self::caller::Caller;
use self::files::Files;
use super::console::{self, Stream};
use super::{A0, A1, Halt, failure};

const APPLICATION_EXIT: u64 = 0x20026;
/// picolibc's `clock` returns these ticks as they are, and its `CLOCKS_PER_SEC` is a million.
const TICKS_PER_SECOND: u64 = 1_000_000;
const NANOS_PER_SECOND: u64 = 1_000_000_000;
/// The `argv[0]` that picolibc's start-up code supplies by itself.
const PICOLIBC_NAME: &[u8] = b"program-name\0";
/// picolibc takes `SYS_READC`'s -1 for a character, so a loop until `EOF` would never end.
const MAX_READS_PAST_END: u32 = 100;

/// Why an operation gives no result.
enum Failure {
    /// The guest gets -1, and this from `SYS_ERRNO`.
    Errno(i32),
    Halt(Halt),
}

impl From<Halt> for Failure {
    fn from(halt: Halt) -> Self {
        Self::Halt(halt)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.raw_os_error() {
            Some(libc::EINTR) => Self::Halt(Halt::Interrupted),
            errno => Self::Errno(errno.unwrap_or(libc::EINVAL)),
        }
    }
}

type Reply = Result<u64, Failure>;
type Operation = fn(&mut Semihosting, &mut Caller) -> Reply;

const OPERATIONS: [(u64, &str, Operation); 23] = [
    (0x01, "SYS_OPEN", |host, caller| host.files.open(caller)),
    (0x02, "SYS_CLOSE", |host, caller| host.files.close(caller)),
    (0x03, "SYS_WRITEC", |_, caller| print(&caller.bytes(caller.parameter, 1)?)),
    (0x04, "SYS_WRITE0", |_, caller| print(&caller.string(caller.parameter)?)),
    (0x05, "SYS_WRITE", |host, caller| host.transfer(caller, Files::write)),
    (0x06, "SYS_READ", |host, caller| host.transfer(caller, Files::read)),
    (0x07, "SYS_READC", |host, _| host.read_character()),
    (0x08, "SYS_ISERROR", |_, caller| caller.fields().map(|[status]| status >> 63)),
    (0x09, "SYS_ISTTY", |host, caller| host.files.is_console(caller)),
    (0x0a, "SYS_SEEK", |host, caller| host.files.seek(caller)),
    (0x0c, "SYS_FLEN", |host, caller| host.files.length(caller)),
    (0x0d, "SYS_TMPNAM", |host, caller| host.files.temporary_name(caller)),
    (0x0e, "SYS_REMOVE", |_, caller| files::remove(caller)),
    (0x0f, "SYS_RENAME", |_, caller| files::rename(caller)),
    (0x10, "SYS_CLOCK", |_, caller| Ok(caller.hart.nanos() / (NANOS_PER_SECOND / 100))),
    (0x11, "SYS_TIME", |_, caller| Ok(caller.hart.nanos() / NANOS_PER_SECOND)),
    (0x13, "SYS_ERRNO", |host, _| Ok(host.errno as u64)),
    (0x15, "SYS_GET_CMDLINE", |host, caller| host.command_line(caller)),
    (0x16, "SYS_HEAPINFO", |host, caller| host.heap_info(caller)),
    (0x18, "SYS_EXIT", |_, caller| exit(caller)),
    (0x20, "SYS_EXIT_EXTENDED", |_, caller| exit(caller)),
    (0x30, "SYS_ELAPSED", |_, caller| elapsed(caller)),
    (0x31, "SYS_TICKFREQ", |_, _| Ok(TICKS_PER_SECOND)),
];

pub struct Semihosting {
    files: Files,
    program: Program,
    args: Vec<Vec<u8>>,
    errno: i32,
    reads_past_end: u32,
    strace: bool,
    warned: bool,
}

pub fn is_call(hart: &Hart, bus: &Bus, trap: Trap) -> bool {
    let mut code = [[0; 4]; 3];
    trap.cause == Cause::BREAKPOINT
        && hart.peek(bus, VirtAddr(hart.pc.wrapping_sub(4)), code.as_flattened_mut()).is_some()
        && code.map(u32::from_le_bytes) == machine::isa::SEMIHOSTING
}

impl Semihosting {
    pub fn new(program: &Program, options: &Options) -> Self {
        Self {
            files: Files::new(),
            program: program.clone(),
            args: options.args.iter().map(|arg| arg.as_bytes().to_vec()).collect(),
            errno: 0,
            reads_past_end: 0,
            strace: options.strace,
            warned: false,
        }
    }

    /// Serves the call at the hart's pc, and retires it.
    pub fn serve(&mut self, hart: &mut Hart, bus: &mut Bus) -> Result<(), Halt> {
        let (number, parameter) = (hart.x(A0), hart.x(A1));
        let known = OPERATIONS.iter().find(|operation| operation.0 == number);
        let reply = match known {
            Some((_, _, operation)) => operation(self, &mut Caller { hart, bus, parameter }),
            None => self.refuse(number),
        };
        let result = match reply {
            Ok(value) => Ok(value),
            Err(Failure::Errno(errno)) => {
                self.errno = errno;
                Ok(u64::MAX)
            }
            Err(Failure::Halt(Halt::Interrupted)) => return Err(Halt::Interrupted),
            Err(Failure::Halt(halt)) => Err(halt),
        };
        hart.retire_trapped();
        if self.strace {
            let name = known.map_or_else(|| format!("SYS_{number:#x}"), |known| known.1.into());
            let shown = result.as_ref().map_or("?".into(), |&value| (value as i64).to_string());
            let line = format!("{name}({parameter:#x}) = {shown}\n");
            console::write(Stream::Error, line.as_bytes())?;
        }
        result.map(|value| hart.set_x(A0, value))
    }

    /// `SYS_SYSTEM` ends here too: a guest runs no commands on the host.
    fn refuse(&mut self, number: u64) -> Reply {
        if !std::mem::replace(&mut self.warned, true) {
            machine::warn!("unsupported semihosting call {number:#x}");
        }
        Err(Failure::Errno(libc::ENOSYS))
    }

    /// Reads or writes in chunks. Even after an error, the reply is the number of bytes left over.
    fn transfer(&mut self, caller: &mut Caller, chunk: files::Transfer) -> Reply {
        let [handle, address, length] = caller.fields()?;
        let mut done = 0;
        while done < length {
            let wanted = (length - done).min(caller::CHUNK);
            match chunk(&mut self.files, caller, handle, address.wrapping_add(done), wanted) {
                Ok(moved) if moved < wanted => return Ok(length - done - moved),
                Ok(moved) => done += moved,
                Err(Failure::Errno(errno)) => {
                    self.errno = errno;
                    break;
                }
                // Asking again would repeat what has been moved.
                Err(Failure::Halt(Halt::Interrupted)) if done > 0 => break,
                Err(halt) => return Err(halt),
            }
        }
        Ok(length - done)
    }

    fn read_character(&mut self) -> Reply {
        let mut byte = [0];
        if console::read(&mut byte)? == 1 {
            return Ok(byte[0].into());
        }
        self.reads_past_end += 1;
        if self.reads_past_end == MAX_READS_PAST_END {
            let exit = Exit::limit().because("the guest keeps reading after the end of its input");
            return Err(Halt::from(exit).into());
        }
        Ok(u64::MAX)
    }

    fn command_line(&self, caller: &mut Caller) -> Reply {
        let program = &self.program;
        let names_itself = program.segments.iter().any(|segment| {
            program.contents(segment).windows(PICOLIBC_NAME.len()).any(|text| text == PICOLIBC_NAME)
        });
        let name = (!names_itself).then_some(program.name.as_bytes());
        let words: Vec<&[u8]> =
            name.into_iter().chain(self.args.iter().map(Vec::as_slice)).collect();
        let line = words.join(&b' ');
        let [address, capacity] = caller.fields()?;
        caller.write_string(address, capacity, &line)?;
        caller.write_words(caller.parameter, &[address, line.len() as u64])
    }

    /// The heap grows up from the program's end, and the stack down from the end of RAM.
    fn heap_info(&self, caller: &mut Caller) -> Reply {
        let top = caller.bus.ram.base() + caller.bus.ram.size();
        let ends = self.program.segments.iter().flat_map(|segment| {
            [segment.physical_address, segment.virtual_address].map(|at| at + segment.memory_size)
        });
        let bottom = ends.filter(|&end| end <= top).max().unwrap_or(top).next_multiple_of(16);
        // The parameter should point to the block's address. picolibc passes a zeroed block itself.
        let [pointer] = caller.fields()?;
        let block = if pointer == 0 { caller.parameter } else { pointer };
        caller.write_words(block, &[bottom, top, top, bottom])
    }
}

fn print(bytes: &[u8]) -> Reply {
    console::write(Stream::Output, bytes)?;
    Ok(0)
}

fn elapsed(caller: &mut Caller) -> Reply {
    let ticks = caller.hart.nanos() / (NANOS_PER_SECOND / TICKS_PER_SECOND);
    caller.write_words(caller.parameter, &[ticks])
}

fn exit(caller: &mut Caller) -> Reply {
    // 32-bit code passes the reason itself, and some 64-bit code copies it.
    let [reason, code] = caller.fields().unwrap_or([caller.parameter, 0]);
    let exit = match (reason, code) {
        (APPLICATION_EXIT, 0) => Exit::status(0),
        (APPLICATION_EXIT, _) if code as u8 != 0 => Exit::status(code as u8),
        (APPLICATION_EXIT, _) => {
            failure(code).because(format!("the guest exited with code {code}"))
        }
        _ => Exit::status(1)
            .because(format!("the guest stopped with semihosting reason {reason:#x}")),
    };
    Err(Halt::from(exit).into())
}
