//! What a user can choose about a run.

use std::ffi::OsString;

use isa_ext::offload::Protocol;

use crate::error::Error;

/// What stands beneath the guest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Mode {
    /// Tell the mode from the ELF file.
    #[default]
    Auto,
    /// A user program, on the emulator's own Linux kernel.
    Linux,
    /// A program that starts in machine mode on a bare board.
    Bare,
    /// Firmware and a kernel on that board, which [`Emulator::boot`](crate::Emulator::boot) starts.
    Boot,
}

/// Where the guest's heap comes from.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Heap {
    /// The Memento unit is there, and the program may opt in.
    #[default]
    Unchanged,
    /// The unit is hidden, so the program falls back to its software allocator.
    System,
    /// An unmodified Linux program and its children get their small objects from the unit.
    Memento,
    /// Such a program gets all its objects from NextGen-Malloc, which adds a hart for its service.
    Offload,
    /// A dynamic Linux program and its children use the malloc library at this host path.
    Library(std::path::PathBuf),
    /// An unmodified Linux program gets all its objects from LLAMA, on huge pages.
    Lifetime,
}

impl Heap {
    /// The names that [`Self::named`] knows, without `unchanged`, which only some commands take.
    pub(crate) const NAMES: &str = "memento, system, offload, lifetime";

    /// The heap of this name, or the library at this path.
    pub(crate) fn named(text: &std::ffi::OsStr) -> Option<Self> {
        Some(match text.as_encoded_bytes() {
            b"unchanged" => Self::Unchanged,
            b"system" => Self::System,
            b"memento" => Self::Memento,
            b"offload" => Self::Offload,
            b"lifetime" => Self::Lifetime,
            path if path.contains(&b'/') || path.contains(&b'.') => Self::Library(text.into()),
            _ => return None,
        })
    }
}

/// What runs the guest's instructions. Results and statistics are the same with each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// The JIT if the host allows it, or else the interpreter.
    #[default]
    Fastest,
    /// The interpreter alone.
    Interpreter,
    /// Hot code is translated to x86-64. Loading fails on a host that cannot run that.
    Jit,
}

/// The settings of a run. Start from [`Options::default`] and assign to the fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Linux or bare metal. The default reads it from the program.
    pub mode: Mode,
    /// The guest's arguments, without `argv[0]`, which is the program's name.
    pub args: Vec<OsString>,
    /// A Linux guest's whole environment, as `NAME=VALUE`. The default is empty.
    pub env: Vec<OsString>,
    /// A tree in which a Linux guest's absolute paths are looked for first. Without one, a dynamic
    /// program gets Debian's cross sysroot.
    pub sysroot: Option<std::path::PathBuf>,
    /// Bytes of guest RAM, in whole 4 KiB pages. Only touched pages cost host memory.
    pub memory: u64,
    /// The number of harts.
    pub harts: usize,
    /// The seed of the guest's random bytes.
    pub seed: u64,
    /// Where the guest's heap comes from.
    pub heap: Heap,
    /// For [`Heap::Lifetime`], a file that `memento train` wrote.
    pub model: Option<std::path::PathBuf>,
    /// In its place, a file that `memento profile --save-oracle` wrote. It needs timing.
    pub oracle: Option<std::path::PathBuf>,
    /// Log each system call or semihosting call to standard error.
    pub strace: bool,
    /// End the run after this many instructions, over all harts.
    pub max_instructions: Option<u64>,
    /// Run under the timing model, with these parameters.
    pub timing: Option<crate::timing::Config>,
    /// The function whose calls are the region of interest, in place of any markers. It needs timing.
    pub roi: Option<String>,
    /// The interpreter or the JIT.
    pub engine: Engine,
    /// How often a jump lands on an instruction before the JIT translates it.
    pub(crate) jit_threshold: u8,
    /// Count the objects that a timed Linux guest allocates.
    pub(crate) takes_census: bool,
    /// Which of the seed's layouts a Linux guest's memory has. 0 moves nothing.
    pub(crate) layout: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            mode: Mode::Auto,
            args: Vec::new(),
            env: Vec::new(),
            sysroot: None,
            memory: 4 << 30,
            harts: 1,
            seed: 0,
            heap: Heap::Unchanged,
            model: None,
            oracle: None,
            strace: false,
            max_instructions: None,
            timing: None,
            roi: None,
            engine: Engine::Fastest,
            jit_threshold: 16,
            takes_census: false,
            layout: 0,
        }
    }
}

const MIN_MEMORY: u64 = 1 << 20;
const MAX_MEMORY: u64 = 256 << 30;
const MAX_HARTS: usize = 64;

impl Options {
    pub(crate) fn offload_protocol(&self) -> Protocol {
        self.timing
            .as_ref()
            .and_then(|config| Protocol::new(config.offload_protocol))
            .unwrap_or(Protocol::Ring)
    }

    /// The hart that `--heap offload` adds after the others.
    pub(crate) fn service_hart(&self) -> Option<usize> {
        (self.heap == Heap::Offload && self.offload_protocol() != Protocol::Inline)
            .then_some(self.harts)
    }

    /// The host's memory that the timing model takes from the start.
    pub(crate) fn model_bytes(&self) -> u64 {
        let harts = self.harts + usize::from(self.service_hart().is_some());
        self.timing.as_ref().map_or(0, |config| config.host_bytes(harts as u64))
    }

    /// Refuses values that no machine can be built from.
    pub(crate) fn check(&self) -> Result<(), Error> {
        let Self { memory, harts, .. } = self;
        let problem = if !(MIN_MEMORY..=MAX_MEMORY).contains(memory) {
            let (low, high) = (MIN_MEMORY >> 20, MAX_MEMORY >> 30);
            format!("memory must be from {low}M to {high}G, not {memory} bytes")
        } else if !memory.is_multiple_of(4096) {
            format!("memory must be a multiple of 4K, not {memory} bytes")
        } else if !(1..=MAX_HARTS).contains(harts) {
            format!("harts must be from 1 to {MAX_HARTS}, not {harts}")
        } else if self.service_hart() == Some(MAX_HARTS) {
            format!("--heap offload adds a hart, so harts must be below {MAX_HARTS}")
        } else if self.model.is_some() && self.oracle.is_some() {
            "--model and --oracle both predict lifetimes: give one".to_owned()
        } else if (self.model.is_some() || self.oracle.is_some()) && self.heap != Heap::Lifetime {
            "--model and --oracle are for the heap `lifetime`".to_owned()
        } else if self.oracle.is_some() && self.timing.is_none() {
            "an oracle needs timing".to_owned()
        } else if self.roi.is_some() && self.timing.is_none() {
            "--roi needs --timing; markers in the program work without it".to_owned()
        } else {
            return self
                .timing
                .as_ref()
                .map_or(Ok(()), |config| config.check().map_err(Error::Options));
        };
        Err(Error::Options(problem))
    }
}

/// A size with a fraction is rounded up to whole pages.
pub fn parse_size(text: &str) -> Result<u64, &'static str> {
    const EXPECTED: &str =
        "expected a number of bytes, or one with K, M or G, such as 512M or 1.5G";
    let end = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    let shift = match text[end..].trim_start().to_ascii_uppercase().as_str() {
        "" | "B" => 0,
        "K" | "KB" | "KIB" => 10,
        "M" | "MB" | "MIB" => 20,
        "G" | "GB" | "GIB" => 30,
        "T" | "TB" | "TIB" => 40,
        _ => return Err(EXPECTED),
    };
    let (whole, fraction) = text[..end].split_once('.').unwrap_or((&text[..end], ""));
    let digits: u64 = [whole, fraction].concat().parse().map_err(|_| EXPECTED)?;
    let step = if fraction.is_empty() { 1 } else { 4096 };
    let divisor = 10u64.checked_pow(fraction.len() as u32).filter(|_| step == 1 || shift > 0);
    let bytes = (u128::from(digits) << shift).div_ceil(divisor.ok_or(EXPECTED)?.into());
    bytes.next_multiple_of(step).try_into().map_err(|_| "the size is too large")
}

#[cfg(test)]
mod tests {
    use super::parse_size;

    #[test]
    fn sizes_are_binary_and_never_wrap() {
        for text in ["2097152", "2048k", "2M", "2MB", "2 MiB"] {
            assert_eq!(parse_size(text), Ok(2 << 20), "{text}");
        }
        assert_eq!(["1.5G", ".5M", "0.1M"].map(parse_size), [3 << 29, 1 << 19, 26 * 4096].map(Ok));
        for text in ["", "G", ".G", "-1M", "1.5", "1.2.3M", "1,5G", "2X", "17179869184G"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
