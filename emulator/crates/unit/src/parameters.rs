//! The unit's parameters.

use timing::parameters::{ASSUMED, LATENCIES, TABLE_3};

const PAPER: &str = "section 3 of the paper";

timing::added_parameters! {
    HOT_ENTRIES "hot.entries" Count = 64, 1..=4096, "Entries of the Hardware Object Table, each of which holds one arena", PAPER, crate::blueprint::check;
    HOT_WAYS "hot.ways" Count = 1, 1..=64, "Entries in a set of it, and so the most arenas that it holds of one size class", TABLE_3;
    HOT_LATENCY "hot.latency" Cycles = 2, LATENCIES, "An obj.alloc or obj.free that hits in the HOT", TABLE_3;
    AAC_ENTRIES "aac.entries" Count = 32, 1..=4096, "Entries of the Arena Allocation Cache, which is direct-mapped by hart", TABLE_3;
    AAC_CLASSES "aac.classes" Count = 8, 1..=64, "Size classes whose bump pointers one entry holds", "assumed: a line of 8-byte pointers, for the paper's \"small number\"";
    AAC_LATENCY "aac.latency" Cycles = 1, LATENCIES, "A hit in it", TABLE_3;
    ARENA_OBJECTS "memento.arena_objects" Count = 256, 32..=1024, "Objects in an arena", PAPER;
    MAX_SIZE "memento.max_size" Bytes = 512, 8..=4096, "The largest object", PAPER;
    GRANULE "memento.granule" Bytes = 8, 8..=4096, "The step between size classes; a power of two", PAPER;
    KEEP_EMPTY "memento.keep_empty" Count = 0, 0..=1 << 20, "Empty arenas of each size class that stay on its list, with their pages", PAPER;
    POOL_BATCH "memento.pool_batch" Count = 64, 1..=4096, "Pages that Linux mode adds to an empty pool. It cuts back a pool of over four times as many", "ours: the paper says only that the pool is small";
    POOL_COST "memento.pool_cost" Switch = 1, 0..=1, "Linux mode pays for the pages that it adds to a pool or takes back, and for freeing a process's arenas at its end", "ours: the paper gives no cost for that work";
    REQUEST_LATENCY "memento.request_latency" Cycles = 100, LATENCIES, "From a hart to the page allocator at the memory controller, and back", "assumed: the defaults of llc.latency and dram.controller together";
    ZEROING "memento.zeroing" Choice(["none", "cache", "dram"]) = 0, 0..=2, "Where a new data page is zeroed: none (nowhere), cache (in the LLC) or dram. A guest reads zeros in any case", "section 3.2 of the paper, which zeroes only page tables";
    BYPASS "memento.bypass" Switch = 1, 0..=1, "Lines of new objects are made in the LLC, not read from DRAM", PAPER;
    EAGER_ARENA "memento.eager_arena" Switch = 1, 0..=1, "The next arena is fetched as soon as the current one is full", PAPER;
    BACKGROUND_FREE "memento.background_free" Switch = 1, 0..=1, "A free that misses in the HOT is off the critical path", "section 6.4 of the paper";
    REMOTE_FREE "memento.remote_free" Choice(["hardware", "batched"]) = 0, 0..=1, "A free of another hart's object: hardware takes the header at once, and batched leaves that to software", "section 4 of the paper, which offers both";
    BATCH_SIZE "memento.batch_size" Count = 64, 1..=1 << 16, "Frees that fill a hart's buffer, if they are batched", ASSUMED;
    BATCH_HANDLER "memento.batch_handler" Cycles = 100, LATENCIES, "Entering and leaving the software that empties it. Each free adds an atomic operation on its header", "assumed: about an empty system call";
}
