//! The parameters of the offloaded heap.

use timing::parameters::{ASSUMED, KIB, LINE};

timing::added_parameters! {
    OFFLOAD_PROTOCOL "offload.protocol" Choice(["ring", "handshake", "inline"]) = 0, 0..=2, "How a thread reaches the allocator under --heap offload: ring, handshake or inline", "ours; handshake is that of NextGen-Malloc's paper";
    OFFLOAD_CORE "offload.core" Choice(["full", "small"]) = 0, 0..=1, "The service's hart: a full core, or a small in-order one near memory", "section 4.2 of NextGen-Malloc's paper";
    OFFLOAD_CACHE "offload.small_cache" Bytes = 8 * KIB, 4 * LINE..=1 << 30; 4 * LINE, "Each of the small core's two caches, which have four ways", ASSUMED;
}
