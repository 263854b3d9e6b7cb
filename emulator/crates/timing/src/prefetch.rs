//! Prefetchers. One hears of its cache's misses, and of the first use of each line that it fetched.
//! It works on physical lines, so it stays inside their page.

use machine::memory::PAGE_SIZE;

use super::parameters::LINE;

pub const KINDS: [&str; 3] = ["none", "next-line", "stride"];
const PAGE_LINES: u64 = PAGE_SIZE / LINE;
/// How many pages the stride prefetcher follows at once.
const STREAMS: usize = 32;

#[derive(Clone, Copy, Default)]
struct Stream {
    line: u64,
    stride: i64,
}

pub struct Prefetcher {
    /// The latest first. A next-line prefetcher has none.
    streams: Option<[Stream; STREAMS]>,
    distance: i64,
}

impl Prefetcher {
    /// `kind` is an index of [`KINDS`].
    pub fn new(kind: u64, distance: u64) -> Option<Self> {
        let streams = (KINDS[kind as usize] == "stride").then(Default::default);
        (kind != 0).then_some(Self { streams, distance: distance as i64 })
    }

    /// The lines to fetch after an access to `line`.
    pub fn follow(&mut self, line: u64) -> impl Iterator<Item = u64> + use<> {
        let stride = self.streams.as_mut().map_or(1, |streams| repeated_stride(streams, line));
        let ahead = (1..=self.distance).map(move |steps| line.wrapping_add_signed(steps * stride));
        ahead.take_while(move |&next| stride != 0 && next / PAGE_LINES == line / PAGE_LINES)
    }
}

/// The step from the page's last access, if that was also the step before. Otherwise 0.
fn repeated_stride(streams: &mut [Stream], line: u64) -> i64 {
    let own = streams.iter().position(|stream| stream.line / PAGE_LINES == line / PAGE_LINES);
    streams[..=own.unwrap_or(STREAMS - 1)].rotate_right(1);
    let stride = own.map_or(0, |_| line.wrapping_sub(streams[0].line) as i64);
    let before = std::mem::replace(&mut streams[0], Stream { line, stride });
    if before.stride == stride { stride } else { 0 }
}
