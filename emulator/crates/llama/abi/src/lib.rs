//! What `--heap lifetime` and Linux mode agree on. `docs/studies/llama.md` describes it.
//!
//! One system call stands for the files that the allocator would read: its settings, the model,
//! and the program's symbols and unwinding tables. `a0` is an [`operation`].

#![no_std]

pub use unwind::{MAX_FRAMES, MAX_STEPS, Position, Rule};

/// The call's number, which Linux does not use.
pub const CALL: usize = 0x4c4c;

/// What the call does.
pub mod operation {
    /// Puts huge pages under the heap, and writes the [`Settings`](super::Settings) to `a2`. `a1` is
    /// the allocator's lock, which `fork` waits for.
    pub const START: usize = 0;
    /// Writes the model's weights to `a1`.
    pub const WEIGHTS: usize = 1;
    /// Tells of a thread's words at `a1`, one for each [`Counter`](super::Counter).
    pub const OPEN: usize = 2;
    /// Gives the end of the mapping that holds the stack pointer `a1`.
    pub const STACK: usize = 3;
    /// Writes the [`Frame`](super::Frame) of the return address `a1` to `a2`.
    pub const FRAME: usize = 4;
    /// Tells `--strace` that the tokens at `a1` got the scores at `a2`.
    pub const INFERRED: usize = 5;
    /// Gives the true class of the object that the thread is allocating.
    pub const ORACLE: usize = 6;
}

/// The address of the objects.
pub const HEAP: u64 = 24 << 30;
/// The room that they have.
pub const HEAP_BYTES: u64 = 16 << 30;

/// The lifetime classes. Each is ten times the one before, and the last has no bound.
pub const CLASSES: usize = 7;
/// The size of a token's embedding.
pub const EMBEDDING: usize = 32;
/// The size of the LSTM's state.
pub const STATE: usize = 64;
/// The weights come in blocks of so many outputs: their biases, then a row for each input. The
/// embeddings are followed by the blocks of the four gates, and by one for the classes.
pub const BLOCK_OUTPUTS: usize = 16;

/// The most tokens of a frame, with the one that separates it from the next.
pub const FRAME_TOKENS: usize = 8;
/// The most tokens of a stack. Token 0 ends a shorter list.
pub const MAX_TOKENS: usize = 128;

/// The values of [`Settings::predictor`].
pub mod predictor {
    /// Every object is of the shortest class.
    pub const NONE: u64 = 0;
    /// The LSTM.
    pub const MODEL: u64 = 1;
    /// The lifetimes of an earlier run.
    pub const ORACLE: u64 = 2;
}

/// How the allocator is to work.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Settings {
    /// One of [`predictor`].
    pub predictor: u64,
    /// How far away the deadline of a page of the shortest class is, in ticks of `time`.
    pub deadline: u64,
    /// The hits on a cached prediction before it is made again, or 0 for no cache.
    pub recheck: u64,
    /// Whether the LSTM's answers are remembered by their tokens.
    pub memo: u64,
    /// The number of embeddings.
    pub vocabulary: u64,
    /// The most empty huge pages that are kept for reuse.
    pub page_cache: u64,
}

/// What each thread counts, after its allocations of each class.
#[derive(Clone, Copy)]
#[allow(missing_docs, reason = "the manual describes each, by its name in `Counter::NAMES`")]
pub enum Counter {
    Frees = CLASSES as isize,
    StackWalks,
    Inferences,
    Rechecks,
    Disagreements,
    Spans,
    OverflowSpans,
    RecycledSpans,
    RecycledBlocks,
    PagesOpened,
    PagesReleased,
    Promotions,
    Demotions,
    PagesReused,
}

impl Counter {
    /// Their keys in the statistics.
    pub const NAMES: [&str; 14] = [
        "frees",
        "stack_walks",
        "inferences",
        "rechecks",
        "disagreements",
        "spans",
        "overflow_spans",
        "recycled_spans",
        "recycled_blocks",
        "pages_opened",
        "pages_released",
        "promotions",
        "demotions",
        "pages_reused",
    ];
    /// The words of a thread.
    pub const WORDS: usize = CLASSES + Self::NAMES.len();
}

/// What is known of a return address.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Frame {
    /// The way to its caller.
    pub rule: Rule,
    /// Its function's name. An allocation function has none.
    pub tokens: [u16; FRAME_TOKENS],
}
