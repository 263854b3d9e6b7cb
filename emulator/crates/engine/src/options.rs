//! What a user can choose about a run.

use std::ffi::OsString;
use std::fs::File;
use std::sync::Arc;

use machine::Mode;
use machine::error::Error;
use machine::isa::Standard;

use crate::{Date, Hardware};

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

/// The core of a hart that a heap adds for its service.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ServiceCore {
    Full,
    /// An in-order one near memory, with two caches of so many bytes.
    Small(u64),
}

/// What a machine and its host are built from. The library's `Options` describe most of the fields.
#[derive(Clone, Debug)]
pub struct Options {
    pub mode: Mode,
    pub args: Vec<OsString>,
    pub env: Vec<OsString>,
    pub sysroot: Option<std::path::PathBuf>,
    pub memory: u64,
    pub harts: usize,
    pub isa: Standard,
    /// Where a bare-metal program has its RAM, if not where it is linked.
    pub ram_base: Option<u64>,
    pub seed: u64,
    pub date: Date,
    pub strace: bool,
    pub max_instructions: Option<u64>,
    pub timing: Option<timing::Config>,
    pub shortcuts: timing::Shortcuts,
    pub roi: Option<String>,
    pub engine: Engine,
    pub hardware: Vec<&'static Hardware>,
    /// What stands in for the process's standard input, output and error.
    pub streams: [Option<Arc<File>>; 3],
    /// Whether hardware allocators are kept from the guest.
    pub hides_allocators: bool,
    pub service_core: Option<ServiceCore>,
    /// How often an instruction runs before the JIT translates it. More than 63 counts as 63.
    pub jit_threshold: u8,
    /// Count the objects that a timed Linux guest allocates.
    pub takes_census: bool,
    /// Find the stack of every one of them.
    pub walks_stacks: bool,
    /// Which of the seed's layouts a Linux guest's memory has. 0 moves nothing.
    pub layout: u64,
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
            isa: Standard::default(),
            ram_base: None,
            seed: 0,
            date: Date::default(),
            hardware: Vec::new(),
            streams: Default::default(),
            hides_allocators: false,
            service_core: None,
            walks_stacks: false,
            strace: false,
            max_instructions: None,
            timing: None,
            shortcuts: timing::Shortcuts::default(),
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
pub const MAX_HARTS: usize = 64;

impl Options {
    /// The hart of the heap's service, which comes after the others.
    pub fn service_hart(&self) -> Option<usize> {
        self.service_core.map(|_| self.harts)
    }

    pub fn hides(&self, design: &Hardware) -> bool {
        self.hides_allocators && design.is_allocator
    }

    pub fn all_harts(&self) -> usize {
        self.harts + usize::from(self.service_core.is_some())
    }

    /// The host's memory that the timing model takes from the start.
    pub fn model_bytes(&self) -> u64 {
        let small = if let Some(ServiceCore::Small(bytes)) = self.service_core { bytes } else { 0 };
        // An entry of a cache takes half of a line.
        self.timing.as_ref().map_or(0, |config| config.host_bytes(self.all_harts() as u64) + small)
    }

    /// Refuses values that no machine can be built from.
    pub fn check(&self) -> Result<(), Error> {
        let Self { memory, harts, .. } = self;
        let problem = if !(MIN_MEMORY..=MAX_MEMORY).contains(memory) {
            let (low, high) = (MIN_MEMORY >> 20, MAX_MEMORY >> 30);
            format!("memory must be from {low}M to {high}G, not {memory} bytes")
        } else if !memory.is_multiple_of(4096) {
            format!("memory must be a multiple of 4K, not {memory} bytes")
        } else if !(1..=MAX_HARTS).contains(harts) {
            format!("harts must be from 1 to {MAX_HARTS}, not {harts}")
        } else if self.service_hart() == Some(MAX_HARTS) {
            format!("the heap adds a hart, so harts must be below {MAX_HARTS}")
        } else if self.roi.is_some() && self.timing.is_none() {
            "--roi needs --timing; markers in the program work without it".to_owned()
        } else if self.shortcuts.any() && self.timing.is_none() {
            "sampling and fast-forward need timing".to_owned()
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
