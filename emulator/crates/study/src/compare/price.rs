//! What one call of the program would cost as a serverless function: section 6.5 of the paper.

use machine::memory::PAGE_SIZE;
use serde::Serialize;
use simulator::Counts;
use timing::Config;

use super::Figures;

const GIB: f64 = (1u64 << 30) as f64;
/// The tariff is in billionths of a dollar.
const DOLLAR: f64 = 1e9;

/// The paper bills "consumed memory", and does not say whether that is the peak or its own measure,
/// the aggregate. So there is a bill for each.
#[derive(Serialize)]
pub struct Price {
    pub billed_seconds: f64,
    #[serde(flatten)]
    pub peak: Bill,
    pub aggregate: Bill,
}

#[derive(Serialize)]
pub struct Bill {
    pub billed_bytes: u64,
    /// For time and memory.
    pub runtime_dollars: f64,
    /// With the fee for a request.
    pub total_dollars: f64,
}

impl Price {
    /// A provider bills the whole run, whatever its region of interest.
    pub fn of(stats: &Counts, config: &Config) -> Self {
        let step = config.price_time_step;
        let steps = stats.elapsed().div_ceil(step * config.frequency);
        let billed_seconds = steps as f64 * step as f64 / 1e6;
        let bill = |bytes: u64| {
            let bytes = bytes.max(config.price_min_memory);
            let billed_bytes = bytes.next_multiple_of(config.price_memory_step);
            let rate = config.price_gb_second as f64 / DOLLAR;
            let runtime_dollars = billed_seconds * billed_bytes as f64 / GIB * rate;
            let total_dollars = runtime_dollars + config.price_request as f64 / DOLLAR;
            Bill { billed_bytes, runtime_dollars, total_dollars }
        };
        let peak = bill(stats.os.peak_pages * PAGE_SIZE);
        Self { billed_seconds, peak, aggregate: bill(Figures::of(stats).aggregate_bytes) }
    }
}
