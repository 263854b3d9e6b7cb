//! The parameters of the malloc cache.

use timing::Config;
use timing::parameters::LATENCIES;

timing::added_parameters! {
    CACHE "mallacc.cache" Choice(["real", "ideal", "off"]) = 0, 0..=2, "The malloc cache under --heap mallacc: real, ideal (it holds every class and takes no time) or off", "ideal is that of section 6.7 of the paper";
    ENTRIES "mallacc.entries" Count = 16, 1..=256, "Size classes that the real one holds", "assumed: enough for the sizes that one program uses most";
    LATENCY "mallacc.latency" Cycles = 1, LATENCIES, "Each of its instructions", "assumed: a small table beside the integer units";
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Real,
    Ideal,
    Off,
}

impl Form {
    pub fn of(config: Option<&Config>) -> Self {
        [Self::Real, Self::Ideal, Self::Off][config.map_or(0, |config| config.get(&CACHE)) as usize]
    }
}
