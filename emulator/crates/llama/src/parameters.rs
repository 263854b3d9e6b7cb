//! The parameters of the lifetime heap.

use timing::parameters::{ASSUMED, DELAYS};

timing::added_parameters! {
    LIFETIME_BASE "lifetime.base" Picoseconds = 10_000_000, 1_000_000..=10_000_000_000_000, "The shortest lifetime class of a new oracle or of a sweep's model, and under --heap lifetime with neither", "ours: LLAMA's paper has 10 ms, for runs a thousand times as long";
    LIFETIME_DEADLINE "lifetime.deadline" Count = 4, 1..=1000, "A huge page's deadline is so many times its lifetime class away", "K in section 6.4 of LLAMA's paper, which tries 2 and 4";
    LIFETIME_RECHECK "lifetime.recheck" Count = 1000, 0..=1 << 30, "Hits on a cached prediction before it is made again. 0 turns the cache off", "section 7 of LLAMA's paper";
    LIFETIME_MEMO "lifetime.memo" Switch = 1, 0..=1, "The LSTM's answer is remembered for each whole stack. It changes no prediction", "ours, since short runs cannot amortise the LSTM";
    LIFETIME_LOOKUP "lifetime.symbol_lookup" Cycles = 3000, DELAYS, "Finding the name and the unwinding rule of a return address, the first time", ASSUMED;
}
