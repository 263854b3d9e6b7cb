//! The parameters of the lifetime heap.

use timing::Config;
use timing::parameters::{ASSUMED, DELAYS};

timing::added_parameters! {
    LIFETIME_BASE "lifetime.base" Picoseconds = 0, 0..=10_000_000_000_000, "The shortest lifetime class of a new oracle or of a sweep's model, and under --heap lifetime with neither. With 0 a model gets the one that suits its profile, and the others 10us", "ours: LLAMA's paper has 10 ms, for runs a thousand times as long", check_base;
    LIFETIME_DEADLINE "lifetime.deadline" Count = 4, 1..=1000, "A huge page's deadline is so many times its lifetime class away", "K in section 6.4 of LLAMA's paper, which tries 2 and 4";
    LIFETIME_RECHECK "lifetime.recheck" Count = 1000, 0..=1 << 30, "Hits on a cached prediction before it is made again. 0 turns the cache off", "section 7 of LLAMA's paper";
    LIFETIME_MEMO "lifetime.memo" Switch = 1, 0..=1, "The LSTM's answer is remembered for each whole stack. It changes no prediction", "ours, since short runs cannot amortise the LSTM";
    LIFETIME_PAGE_CACHE "lifetime.page_cache" Count = 0, 0..=8192, "Empty huge pages that are kept for reuse, and so stay in the footprint", "section 6.2 of LLAMA's paper, which returns each at once";
    LIFETIME_LOOKUP "lifetime.symbol_lookup" Cycles = 3000, DELAYS, "Finding the name and the unwinding rule of a return address, the first time", ASSUMED;
}

/// Unless the choice is left open.
pub fn base_nanos(config: &Config) -> Option<u64> {
    Some(config.get(&LIFETIME_BASE) / 1000).filter(|&nanos| nanos > 0)
}

fn check_base(config: &Config) -> Result<(), String> {
    match config.get(&LIFETIME_BASE) {
        1..1_000_000 => Err("lifetime.base must be 0, or at least 1us".into()),
        _ => Ok(()),
    }
}
