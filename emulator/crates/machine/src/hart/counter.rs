//! `mcycle` and `minstret`: views of a running count that the guest can set and stop.

#[derive(Clone, Copy, Default)]
pub struct Counter {
    /// The value while inhibited, or else its distance from the running count.
    offset: u64,
    pub inhibited: bool,
}

impl Counter {
    pub fn read(self, count: u64) -> u64 {
        if self.inhibited { self.offset } else { count.wrapping_add(self.offset) }
    }

    pub fn write(&mut self, count: u64, value: u64) {
        self.offset = if self.inhibited { value } else { value.wrapping_sub(count) };
    }

    pub fn inhibit(&mut self, count: u64, inhibited: bool) {
        let value = self.read(count);
        self.inhibited = inhibited;
        self.write(count, value);
    }
}
