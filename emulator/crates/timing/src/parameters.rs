//! Every parameter of the model: its key, its default, its limits, and where the default comes from.

use super::costs::{self, COSTS, Price};
use super::prefetch;

/// What a parameter's number counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Count,
    Bytes,
    Cycles,
    Megahertz,
    Picoseconds,
    /// 0 or 1.
    Switch,
    /// The index of one of these names.
    Choice(&'static [&'static str]),
}

/// One number of the model. [`added_parameters!`](crate::added_parameters) makes those of an extension or a heap.
pub struct Parameter {
    /// Its table and its name, as in `l1d.size`.
    pub key: &'static str,
    pub unit: Unit,
    pub default: u64,
    pub range: std::ops::RangeInclusive<u64>,
    /// A value must be a multiple of this.
    pub step: u64,
    pub meaning: &'static str,
    /// Where its default comes from. One that starts with "assumed" is varied by `--sensitivity`.
    pub source: &'static str,
    /// Where a [`Config`] keeps it, unless it is an added one.
    pub field: Option<Accessors>,
    /// Refuses a value that does not go with the other parameters. The reason begins with a key.
    pub check: Option<Check>,
}

type Check = fn(&Config) -> Result<(), String>;
type Accessors = (fn(&Config) -> u64, fn(&mut Config, u64));

impl PartialEq for Parameter {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl Eq for Parameter {}

/// Digests are made of this, so it holds no address.
impl std::fmt::Debug for Parameter {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(self.key)
    }
}

/// Defines a constant for each parameter of an extension or a heap, and `PARAMETERS` for all of them.
///
/// A row is `NAME "table.key" UNIT = DEFAULT, RANGE, "meaning", "source";`, and `; STEP` may follow the range.
/// A function for [`Parameter::check`] may follow the source.
#[macro_export]
macro_rules! added_parameters {
    ($($name:ident $key:literal $unit:ident $(($names:expr))? = $default:expr, $range:expr $(; $step:expr)?,
        $meaning:literal, $source:expr $(, $check:path)?;)*) => {
        $(pub const $name: $crate::parameters::Parameter = $crate::parameters::Parameter {
            key: $key,
            unit: $crate::parameters::Unit::$unit $((&$names))?,
            default: $default,
            range: $range,
            step: [$($step,)? 1][0],
            meaning: $meaning,
            source: $source,
            field: None,
            check: [$(Some($check as fn(&$crate::Config) -> Result<(), String>),)? None][0],
        };)*
        pub const PARAMETERS: &[$crate::parameters::Parameter] = &[$($name),*];
    };
}

macro_rules! parameters {
    ($($field:ident $key:literal $unit:ident $(($names:expr))? = $default:expr, $range:expr, $meaning:literal, $source:expr;)*) => {
        /// The parameters of the timing model. The default is Table 3 of the paper.
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub struct Config {
            $(pub $field: u64,)*
            pub profile: u64,
            pub kernel: [Price; COSTS.len()],
            added: Vec<(&'static Parameter, u64)>,
        }

        impl Default for Config {
            fn default() -> Self {
                Self { $($field: $default,)* profile: 0, kernel: costs::PRICES[0], added: Vec::new() }
            }
        }

        const OF_THE_MACHINE: &[Parameter] = &[$(Parameter {
            key: $key,
            unit: Unit::$unit $((&$names))?,
            range: $range,
            meaning: $meaning,
            source: $source,
            default: $default,
            step: 1,
            check: None,
            field: Some((|config| config.$field, |config, value| config.$field = value)),
        },)*];
    };
}

impl Parameter {
    /// Whether its default is a guess, with no paper and no measurement behind it.
    pub fn is_assumed(&self) -> bool {
        self.source.starts_with("assumed")
    }
}

pub fn show_time(nanos: u64) -> String {
    Unit::Picoseconds.show(nanos.saturating_mul(1000))
}

/// The size of a cache line.
pub const LINE: u64 = 64;
/// The longest queue of instructions.
pub const MAX_WINDOW: u64 = 1024;
pub const MAX_COUNTERS: u64 = 1 << 16;

pub const KIB: u64 = 1 << 10;
const SIZES: std::ops::RangeInclusive<u64> = LINE..=1 << 30;
pub const LATENCIES: std::ops::RangeInclusive<u64> = 0..=100_000;
pub const DELAYS: std::ops::RangeInclusive<u64> = 0..=10_000_000;

pub const TABLE_3: &str = "Table 3 of the paper";
pub const ASSUMED: &str = "assumed: the paper gives no value";
const DDR4: &str = "assumed for Table 3's DDR4-3200: a 64-bit channel at 22-22-22";
const RVSIM: &str = "assumed: the default of the simulator rvsim";
const NO_PREFETCHER: &str = "Table 3 of the paper, which names none";
const DISTANCE: &str = "assumed: enough to hide the next level";
const DRAMSIM3: &str = "DRAMsim3's DDR4_8Gb_x8_3200";
const SAMPLING: &str = "a compromise between speed and the width of the interval";
const LAMBDA: &str = "AWS Lambda on x86, from \"How AWS Pricing Works\"";
const PRICING: &str = "section 6.5 of the paper";

parameters! {
    frequency "core.frequency" Megahertz = 3000, 1..=20_000, "Clock frequency", TABLE_3;
    width "core.width" Count = 4, 1..=16, "Instructions dispatched in a cycle", TABLE_3;
    rob "core.rob" Count = 256, 1..=MAX_WINDOW, "Entries of the reorder buffer", TABLE_3;
    lsq "core.lsq" Count = 64, 1..=MAX_WINDOW, "Entries of the queue for loads, and of that for stores", TABLE_3;
    store_queue "core.store_queue" Count = 0, 0..=MAX_WINDOW, "Another size for the queue of stores, or 0", "Table 3 of the paper, which gives one size";
    load_ports "core.load_ports" Count = 2, 1..=16, "Loads in a cycle. Like the next two, it counts as core.width divided by a whole number", RVSIM;
    store_ports "core.store_ports" Count = 1, 1..=16, "Stores that enter the L1D in a cycle", RVSIM;
    multipliers "core.multipliers" Count = 1, 1..=16, "Integer multiplications that start in a cycle", RVSIM;
    multiply_latency "core.multiply_latency" Cycles = 3, LATENCIES, "An integer multiplication", ASSUMED;
    divide_latency "core.divide_latency" Cycles = 20, LATENCIES, "An integer division, which has the one divider to itself", ASSUMED;
    float_latency "core.float_latency" Cycles = 4, LATENCIES, "Floating-point arithmetic and conversions", ASSUMED;
    float_divide_latency "core.float_divide_latency" Cycles = 15, LATENCIES, "A floating-point division or square root, likewise", ASSUMED;
    atomic_latency "core.atomic_latency" Cycles = 10, LATENCIES, "An AMO or sc, on top of its cache access", "midway between the 3 of rvsim and the 17 of gem5";

    vector_width "vector.width" Count = 128, 64..=4096, "Bits that the vector unit computes, loads or stores in a cycle; a power of two", "the default VLEN; the paper has no vector unit";

    branch_penalty "branch.penalty" Cycles = 14, LATENCIES, "From resolving a mispredicted branch to the next dispatch", ASSUMED;
    branch_entries "branch.entries" Count = 16384, 1..=MAX_COUNTERS, "Counters in each global table of the tournament predictor, and four times those in a local one; a power of two", ASSUMED;
    branch_targets "branch.targets" Count = 4096, 1..=1 << 16, "Entries in each table of indirect targets; a power of two", ASSUMED;

    l1tlb_entries "l1tlb.entries" Count = 64, 1..=1 << 20, "Entries of each first-level TLB, for instructions and for data", TABLE_3;
    l1tlb_ways "l1tlb.ways" Count = 4, 1..=1024, "Their associativity", TABLE_3;
    l2tlb_entries "l2tlb.entries" Count = 2048, 1..=1 << 20, "Entries of the second-level TLB, rounded down to whole sets", TABLE_3;
    l2tlb_ways "l2tlb.ways" Count = 12, 1..=1024, "Its associativity", TABLE_3;
    l2tlb_latency "l2tlb.latency" Cycles = 7, LATENCIES, "What a miss in a first-level TLB adds, before any walk", ASSUMED;

    l1i_size "l1i.size" Bytes = 32 * KIB, SIZES, "Each hart's instruction cache", TABLE_3;
    l1i_ways "l1i.ways" Count = 8, 1..=1024, "Its associativity", TABLE_3;
    l1i_latency "l1i.latency" Cycles = 2, LATENCIES, "The part of a fetch that the pipeline hides", TABLE_3;
    l1d_size "l1d.size" Bytes = 32 * KIB, SIZES, "Each hart's data cache", TABLE_3;
    l1d_ways "l1d.ways" Count = 8, 1..=1024, "Its associativity", TABLE_3;
    l1d_latency "l1d.latency" Cycles = 2, LATENCIES, "Load to use, on a hit", TABLE_3;
    l1d_misses "l1d.mshrs" Count = 16, 1..=MAX_WINDOW, "Misses that can be outstanding", ASSUMED;
    l1d_prefetcher "l1d.prefetcher" Choice(prefetch::KINDS) = 0, 0..=2, "Its prefetcher: none, next-line or stride", NO_PREFETCHER;
    l1d_distance "l1d.prefetch_distance" Count = 4, 1..=63, "How many steps ahead that fetches", DISTANCE;
    l2_size "l2.size" Bytes = 256 * KIB, SIZES, "Each hart's second-level cache", TABLE_3;
    l2_ways "l2.ways" Count = 8, 1..=1024, "Its associativity", TABLE_3;
    l2_latency "l2.latency" Cycles = 14, LATENCIES, "Load to use, on a hit there", TABLE_3;
    l2_prefetcher "l2.prefetcher" Choice(prefetch::KINDS) = 0, 0..=2, "Its prefetcher for data: none, next-line or stride", NO_PREFETCHER;
    l2_distance "l2.prefetch_distance" Count = 16, 1..=63, "How many steps ahead that fetches", DISTANCE;
    llc_size "llc.size" Bytes = 2048 * KIB, SIZES, "The last-level cache, which all harts share", TABLE_3;
    llc_ways "llc.ways" Count = 16, 1..=1024, "Its associativity", TABLE_3;
    llc_latency "llc.latency" Cycles = 40, LATENCIES, "Load to use, on a hit there", TABLE_3;
    transfer_latency "coherence.transfer" Cycles = 80, LATENCIES, "Taking a line from another hart's caches", "assumed: two trips to the LLC";

    dram_channels "dram.channels" Count = 1, 1..=64, "Channels, which take lines in turn", "Table 3 of the paper, whose 16 banks are one rank";
    dram_banks "dram.banks" Count = 16, 1..=1024, "Banks of a channel, each with one open row", TABLE_3;
    dram_groups "dram.bank_groups" Count = 4, 1..=64, "Groups that the banks are shared out over", DRAMSIM3;
    dram_row "dram.row_size" Bytes = 8 * KIB, SIZES, "A row", DDR4;
    dram_cas "dram.cas" Picoseconds = 13_750, DELAYS, "Reading from the open row", DDR4;
    dram_rcd "dram.rcd" Picoseconds = 13_750, DELAYS, "Opening a row", DDR4;
    dram_rp "dram.rp" Picoseconds = 13_750, DELAYS, "Closing a row", DDR4;
    dram_burst "dram.burst" Picoseconds = 2_500, DELAYS, "One line on the data bus", DDR4;
    dram_ccd "dram.ccd" Picoseconds = 5_000, DELAYS, "From one line to the next in the same bank group", DRAMSIM3;
    dram_ras "dram.ras" Picoseconds = 32_500, DELAYS, "The least time that a row stays open", DRAMSIM3;
    dram_faw "dram.faw" Picoseconds = 21_250, DELAYS, "The least time in which a channel opens four rows", DRAMSIM3;
    dram_wr "dram.wr" Picoseconds = 15_000, DELAYS, "From the end of a write to closing its row", DRAMSIM3;
    dram_turnaround "dram.turnaround" Picoseconds = 22_500, DELAYS, "What the bus loses in going from reads to writes and back", "DRAMsim3's DDR4_8Gb_x8_3200: 2 clocks before a write, and tWTR_L and CL after it";
    dram_write_queue "dram.write_queue" Count = 32, 1..=1024, "Writes that a channel gathers before it makes them all", DRAMSIM3;
    dram_refi "dram.refi" Picoseconds = 7_800_000, 1..=1_000_000_000, "From one refresh to the next", DRAMSIM3;
    dram_rfc "dram.rfc" Picoseconds = 350_000, DELAYS, "A refresh, which stops the channel and closes its rows; 0ns for none", DRAMSIM3;
    dram_controller "dram.controller" Picoseconds = 20_000, DELAYS, "From the LLC through the controller and back", ASSUMED;

    huge_pages "os.huge_pages" Choice(["never", "madvise", "always"]) = 0, 0..=2, "Transparent 2 MiB pages in Linux mode: never, madvise or always. A heap may ask for them anyway", "Linux's setting of that name";
    zeroes_blocks "os.cbo_zero" Switch = 0, 0..=1, "Linux mode zeroes pages with cbo.zero, which reads no line first", "Table 3 of the paper, whose machine is x86-64";
    populate "os.populate" Switch = 0, 0..=1, "Linux mode adds MAP_POPULATE to every anonymous mmap but a stack's", "a study in section 6.6 of the paper";

    price_gb_second "price.gb_second" Count = 16_670, 0..=1 << 40, "Billionths of a dollar for holding 1 GiB for a second", LAMBDA;
    price_request "price.request" Count = 200, 0..=1 << 40, "Billionths of a dollar for each call", LAMBDA;
    price_time_step "price.time_step" Count = 1000, 1..=1 << 32, "Time is billed in steps of so many microseconds", PRICING;
    price_memory_step "price.memory_step" Bytes = 1024 * KIB, 1..=1 << 40, "Memory is billed in steps of this size", PRICING;
    price_min_memory "price.min_memory" Bytes = 0, 0..=1 << 40, "The least memory that is billed", "section 6.5 of the paper, which bills what is used";

    container_setup "container.setup" Cycles = 15_900_000, 0..=1 << 40, "Setting up and removing a container. Only an evaluation's cold starts have it", "measured with crun on Debian 13's kernel under this model, by `cargo xtask container`";

    sample_exact "sample.exact" Count = 50_000_000, 0..=1 << 50, "Instructions that --sample times before its first skim", SAMPLING;
    sample_warm_up "sample.warm_up" Count = 20_000, 0..=1 << 32, "Instructions that are timed before each window", SAMPLING;
    sample_window "sample.window" Count = 20_000, 100..=1 << 32, "Instructions in a window", SAMPLING;
    sample_skim "sample.skim" Count = 2_000_000, 0..=1 << 31, "The most instructions between windows on average, after the first billion. It grows with the square root of their number", SAMPLING;
    sample_error "sample.error" Count = 0, 0..=1000, "Thousandths of the cycles that the random error may be, with 95% confidence, after two billion instructions. 0 stands for 5 in one run, and for 2 in compare and sweeps", SAMPLING;

    turn "model.turn" Count = 2000, 1..=100_000, "The most nanoseconds that a hart runs while others are busy. Turns are shorter while lines change hands", "a compromise between speed and fine interleaving";
    filter "model.filter" Switch = 1, 0..=1, "Find first-level hits without searching their sets. It changes no result", "a check of the simulator itself";
}

impl Config {
    /// Adds the parameters of an extension or a heap, at their defaults, unless it has them.
    pub fn know(&mut self, parameters: &'static [Parameter]) {
        for parameter in parameters {
            if !self.added.iter().any(|(known, _)| *known == parameter) {
                self.added.push((parameter, parameter.default));
            }
        }
    }

    /// All that it knows, with the added ones after those of the hardware.
    pub fn parameters(&self) -> impl Iterator<Item = &'static Parameter> + Clone + use<> {
        let is_hardware = |parameter: &&Parameter| !parameter.key.starts_with("os.");
        let added = Vec::from_iter(self.added.iter().map(|(parameter, _)| *parameter));
        let own = OF_THE_MACHINE.iter();
        own.clone()
            .take_while(is_hardware)
            .chain(added)
            .chain(own.skip_while(is_hardware))
            .chain(costs::PARAMETERS)
    }

    /// A parameter that it does not know has its default.
    pub fn get(&self, parameter: &Parameter) -> u64 {
        let added =
            || self.added.iter().find(|(known, _)| *known == parameter).map(|added| added.1);
        parameter.field.map(|(get, _)| get(self)).or_else(added).unwrap_or(parameter.default)
    }

    pub fn set(&mut self, parameter: &Parameter, value: u64) {
        if let Some((_, set)) = parameter.field {
            set(self, value);
        } else if let Some((_, own)) = self.added.iter_mut().find(|(known, _)| *known == parameter)
        {
            *own = value;
        }
    }

    /// Refuses a machine that cannot be built.
    pub fn check(&self) -> Result<(), String> {
        for parameter @ Parameter { key, range, step, .. } in self.parameters() {
            let value = self.get(parameter);
            if !range.contains(&value) {
                return Err(format!(
                    "{key} must be from {} to {}, not {value}",
                    range.start(),
                    range.end()
                ));
            } else if !value.is_multiple_of(*step) {
                return Err(format!("{key} must be a multiple of {step} bytes"));
            }
        }
        self.parameters()
            .filter_map(|parameter| parameter.check)
            .try_for_each(|check| check(self))?;
        for (name, size, ways) in [
            ("l1i", self.l1i_size, self.l1i_ways),
            ("l1d", self.l1d_size, self.l1d_ways),
            ("l2", self.l2_size, self.l2_ways),
            ("llc", self.llc_size, self.llc_ways),
        ] {
            if !size.is_multiple_of(ways * LINE) {
                let nearest = size.next_multiple_of(ways * LINE);
                return Err(format!(
                    "{name}.size of {size} bytes is no whole number of sets of {ways} {LINE}-byte lines; {nearest} would be"
                ));
            }
        }
        let problems = [
            (self.l1tlb_ways > self.l1tlb_entries, "l1tlb.ways exceeds l1tlb.entries"),
            (self.l2tlb_ways > self.l2tlb_entries, "l2tlb.ways exceeds l2tlb.entries"),
            (2 * self.dram_rfc > self.dram_refi, "dram.rfc exceeds half of dram.refi"),
            (!self.branch_entries.is_power_of_two(), "branch.entries must be a power of two"),
            (!self.vector_width.is_power_of_two(), "vector.width must be a power of two"),
            (!self.branch_targets.is_power_of_two(), "branch.targets must be a power of two"),
            (
                !self.dram_row.is_multiple_of(LINE),
                "dram.row_size must be a multiple of the 64-byte line",
            ),
        ];
        problems
            .into_iter()
            .find(|problem| problem.0)
            .map_or(Ok(()), |problem| Err(problem.1.into()))
    }

    /// What its caches and TLBs take of the host's memory.
    pub fn host_bytes(&self, harts: u64) -> u64 {
        let lines = (self.l1i_size + self.l1d_size + self.l2_size) / LINE;
        let own = lines + 2 * self.l1tlb_entries + self.l2tlb_entries;
        let shared = self.llc_size / LINE;
        (harts * own + shared) * size_of::<super::cache::Entry>() as u64
            + super::dram::Dram::host_bytes(self)
    }

    /// The same machine with a small core, which has two caches of `bytes`. It waits for each
    /// instruction before the next, but for stores.
    pub fn with_small_core(&self, bytes: u64) -> Self {
        let (l1i_size, l1d_size) = (bytes, bytes);
        let small = Self { rob: 1, lsq: 4, store_queue: 0, l1d_prefetcher: 0, ..self.clone() };
        Self { l1i_size, l1d_size, l1i_ways: 4, l1d_ways: 4, ..small }
    }

    /// The model counts time in ticks, of which a cycle has one for each dispatch slot.
    pub fn ticks(&self, cycles: u64) -> u64 {
        cycles * self.width
    }

    pub fn ticks_of_picoseconds(&self, picoseconds: u64) -> u64 {
        (picoseconds * self.frequency * self.width).div_ceil(1_000_000)
    }
}
