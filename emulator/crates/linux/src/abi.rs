//! Reads and writes the bytes of riscv64 structures, whatever the host's own layout is.

// Integer registers.
pub const RA: usize = 1;
pub const SP: usize = 2;
pub const A0: usize = 10;

/// A structure being laid out for the guest, field by field. Padding is explicit.
#[derive(Default)]
pub struct Record(Vec<u8>);

impl Record {
    pub fn of(words: &[u64]) -> Self {
        Self::default().words(words)
    }

    pub fn u16(self, value: u16) -> Self {
        self.bytes(&value.to_le_bytes())
    }

    pub fn u32(self, value: u32) -> Self {
        self.bytes(&value.to_le_bytes())
    }

    pub fn u64(self, value: u64) -> Self {
        self.bytes(&value.to_le_bytes())
    }

    pub fn words(self, values: &[u64]) -> Self {
        values.iter().fold(self, |record, &value| record.u64(value))
    }

    pub fn ints(self, values: &[u32]) -> Self {
        values.iter().fold(self, |record, &value| record.u32(value))
    }

    pub fn bytes(mut self, bytes: &[u8]) -> Self {
        self.0.extend_from_slice(bytes);
        self
    }

    /// Cuts the record, or fills it with zeros, to `size` bytes.
    pub fn pad_to(mut self, size: usize) -> Self {
        self.0.resize(size, 0);
        self
    }
}

impl std::ops::Deref for Record {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

pub const NANOS_PER_SECOND: u64 = 1_000_000_000;
/// The unit of `times`, in a second.
pub const CLOCK_TICKS: u64 = 100;

pub fn ticks(nanos: u64) -> u64 {
    nanos / (NANOS_PER_SECOND / CLOCK_TICKS)
}

/// A `struct timespec`.
pub fn timespec(nanos: u64) -> [u64; 2] {
    [nanos / NANOS_PER_SECOND, nanos % NANOS_PER_SECOND]
}

/// A `struct timeval`.
pub fn timeval(nanos: u64) -> [u64; 2] {
    [nanos / NANOS_PER_SECOND, nanos % NANOS_PER_SECOND / 1000]
}
