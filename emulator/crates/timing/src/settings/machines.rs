//! The machines that `--config` knows by name.

/// A key, its value, and where that comes from.
pub type Row = (&'static str, &'static str, &'static str);

/// Each lists where it differs from the defaults.
pub const MACHINES: [(&str, &[Row]); 2] = [("paper", &[]), ("server", SERVER)];

const LLVM: &str = "LLVM's scheduling model of Zen 4, after AMD's Software Optimization Guide";
const CACHES: &str = "\"A preliminary analysis of AMD Zen 4 chip\", airvers.com";
const DDR5: &str = "gem5's DDR5_4400_4x8";
const PREFETCHER: &str = "assumed: the nearest that the model has to a server's";

/// One die of an AMD EPYC 9004, whose cores are Zen 4.
const SERVER: &[Row] = &[
    ("core.width", "6", LLVM),
    ("core.rob", "320", LLVM),
    ("core.lsq", "136", "\"AMD's Zen 4, Part 2\", Chips and Cheese: the loads in flight"),
    ("core.store_queue", "64", LLVM),
    ("core.load_ports", "3", LLVM),
    ("core.store_ports", "2", LLVM),
    ("core.divide_latency", "17", LLVM),
    ("core.float_divide_latency", "13", LLVM),
    ("branch.penalty", "13", LLVM),
    ("l1d.latency", "4", LLVM),
    ("l1d.prefetcher", "stride", PREFETCHER),
    ("l2.size", "1MiB", CACHES),
    ("l2.prefetcher", "stride", PREFETCHER),
    ("llc.size", "32MiB", "TechPowerUp's review of the Ryzen 7 7800X3D: the L3 on a Zen 4 die"),
    ("llc.latency", "50", CACHES),
    ("coherence.transfer", "100", "assumed: two trips to the LLC"),
    (
        "dram.channels",
        "2",
        "assumed: one of 12 dies has one of 12 DDR5 channels, which has two halves",
    ),
    ("dram.banks", "32", DDR5),
    ("dram.bank_groups", "8", DDR5),
    ("dram.row_size", "1KiB", DDR5),
    ("dram.cas", "14.545ns", DDR5),
    ("dram.rcd", "14.545ns", DDR5),
    ("dram.rp", "14.545ns", DDR5),
    ("dram.burst", "3.632ns", DDR5),
    ("dram.ras", "32ns", DDR5),
    ("dram.faw", "14.545ns", DDR5),
    ("dram.wr", "30ns", DDR5),
    ("dram.turnaround", "27.042ns", "gem5's DDR5_4400_4x8: tRTW, and tWTR_L with tCL for tCWL"),
    ("dram.write_queue", "64", DDR5),
    ("dram.refi", "3.9us", DDR5),
    ("dram.rfc", "295ns", DDR5),
];
