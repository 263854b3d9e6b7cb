"""Runs a bare-metal program on rvsim, set up as Table 3 of the paper: on_rvsim.py HARTS ELF [HOP].

Where Table 3 is silent, latencies are those of `memento config`, and the numbers of units and ports
are rvsim's own. Its latencies add up level by level. They give 2, 14, 40 and 149 cycles from load
to use, and 15 for a misprediction. HOP is the cycles of a hop between harts.
"""

import importlib
import sys
from typing import Any

rvsim: Any = importlib.import_module("rvsim")


def cache(size: str, ways: int, latency: int, misses: int) -> Any:
    queues = {"mshr_count": misses, "write_buffers": 32, "targets_per_mshr": 64}
    return rvsim.Cache(size, ways=ways, latency=latency, prefetcher=None, **queues)


def core() -> Any:
    units = [
        (rvsim.Fu.IntAlu, 4, 1),
        (rvsim.Fu.IntMul, 1, 3),
        (rvsim.Fu.IntDiv, 1, 20),
        (rvsim.Fu.FpAdd, 2, 4),
        (rvsim.Fu.FpMul, 2, 4),
        (rvsim.Fu.FpFma, 2, 4),
        (rvsim.Fu.FpDivSqrt, 1, 15),
        (rvsim.Fu.Branch, 2, 1),
        (rvsim.Fu.Mem, 3, 1),
    ]
    return rvsim.Backend.OutOfOrder(
        rob_size=256,
        issue_queue_size=96,
        load_queue_size=64,
        store_buffer_size=64,
        load_ports=2,
        store_ports=1,
        prf_gpr_size=320,
        prf_fpr_size=320,
        fu_config=rvsim.Fu(
            [unit(count=count, latency=latency) for unit, count, latency in units]
        ),
        squash_width=256,
        checkpoint_count=64,
    )


def machine(harts: int, hop: int = 2) -> Any:
    crossbar = rvsim.Interconnect.Crossbar(hop_latency=hop)
    return rvsim.Config(
        width=4,
        issue_width=4,
        writeback_width=4,
        commit_width=4,
        backend=core(),
        cpu_clock_mhz=3000,
        redirect_latency=7,
        hart_count=harts,
        ram_size="1GB",
        branch_predictor=rvsim.BranchPredictor.Tournament(14, 12, 12),
        l1i=cache("32KB", 8, 1, 16),
        l1d=cache("32KB", 8, 1, 16),
        l2=cache("256KB", 8, 11, 32),
        l3=cache("2MB", 16, 25, 32),
        load_prefetcher=None,
        store_prefetcher=None,
        memory_controller=rvsim.MemoryController.DRAM(t_cas=41, t_ras=41, t_pre=41),
        coherence=rvsim.Coherence(interconnect=crossbar),
        bus_width=64,
        bus_latency=29,
    )


if __name__ == "__main__":
    config = machine(int(sys.argv[1]), *map(int, sys.argv[3:]))
    environment = rvsim.Environment(binary=sys.argv[2], config=config)
    sys.exit(environment.run(quiet=False, limit=300_000_000).exit_code)
