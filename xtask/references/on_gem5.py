"""Runs a bare-metal program on gem5's O3 core, set up as Table 3: gem5.fast on_gem5.py HARTS ELF.

Where Table 3 is silent it follows on_rvsim.py, and its DRAM has the times of `memento config`.
Its latencies give 2, 14, 40 and about 150 cycles from load to use, and about 15 for a misprediction.
"""

import importlib
import os
import re
import sys
import tempfile
from typing import Any

m5: Any = importlib.import_module("m5")
parts: Any = importlib.import_module("m5.objects")

UART, FINISHER = 0x1000_0000, 0x10_0000


def cache(size: str, ways: int, latency: int, misses: int) -> Any:
    times = {"tag_latency": latency, "data_latency": latency, "response_latency": 1}
    queues = {"mshrs": misses, "tgts_per_mshr": 64, "write_buffers": 32}
    return parts.Cache(size=size, assoc=ways, **times, **queues)


def units() -> Any:
    def unit(count: int, latency: int, *kinds: str) -> Any:
        is_pipelined = not kinds[0].endswith("Div")
        work = [
            parts.OpDesc(opClass=kind, opLat=latency, pipelined=is_pipelined)
            for kind in kinds
        ]
        return parts.FUDesc(opList=work, count=count)

    return parts.FUPool(
        FUList=[
            unit(6, 1, "IntAlu", "IprAccess"),
            unit(1, 3, "IntMult"),
            unit(1, 20, "IntDiv"),
            unit(2, 4, "FloatAdd", "FloatCmp", "FloatCvt", "FloatMisc"),
            unit(2, 4, "FloatMult", "FloatMultAcc"),
            unit(1, 15, "FloatDiv", "FloatSqrt"),
            unit(3, 1, "MemRead", "MemWrite", "FloatMemRead", "FloatMemWrite"),
        ]
    )


def core(number: int) -> Any:
    stages = ("fetch", "decode", "rename", "dispatch", "issue", "wb", "commit")
    cpu = parts.RiscvO3CPU(cpu_id=number, **{f"{stage}Width": 4 for stage in stages})
    cpu.numROBEntries, cpu.squashWidth, cpu.numIQEntries = 256, 256, 96
    cpu.LQEntries, cpu.SQEntries, cpu.cacheStorePorts = 64, 64, 1
    cpu.numPhysIntRegs, cpu.numPhysFloatRegs = 320, 320
    cpu.fuPool = units()
    cpu.decodeToRenameDelay = 7
    cpu.forwardComSize = cpu.backComSize = 10
    sizes = {"localPredictorSize": 4096, "localHistoryTableSize": 4096}
    cpu.branchPred = parts.TournamentBP(
        globalPredictorSize=16384, choicePredictorSize=16384, **sizes
    )
    cpu.branchPred.ras.numEntries = 32
    # Compressed instructions lie two bytes apart.
    cpu.branchPred.instShiftAmt = 1
    cpu.l1i, cpu.l1d = cache("32KiB", 8, 1, 16), cache("32KiB", 8, 1, 16)
    cpu.l2, cpu.to_l2 = cache("256KiB", 8, 9, 32), parts.L2XBar(width=64)
    cpu.icache_port, cpu.dcache_port = cpu.l1i.cpu_side, cpu.l1d.cpu_side
    for port in (
        cpu.l1i.mem_side,
        cpu.l1d.mem_side,
        cpu.mmu.itb.walker.port,
        cpu.mmu.dtb.walker.port,
    ):
        cpu.to_l2.cpu_side_ports = port
    cpu.l2.cpu_side = cpu.to_l2.mem_side_ports
    cpu.mmu.pma_checker.uncacheable = [parts.AddrRange(0, size=0x8000_0000)]
    cpu.mmu.pma_checker.misaligned = [parts.AddrRange(0x8000_0000, size="1GiB")]
    cpu.createInterruptController()
    cpu.createThreads()
    return cpu


def memory(span: Any) -> Any:
    dram = parts.DDR4_2400_8x8(range=span, ranks_per_channel=1, page_policy="open")
    dram.tCK, dram.tBURST, dram.tCCD_L, dram.tRAS = "0.625ns", "2.5ns", "5ns", "32.5ns"
    dram.tRCD = dram.tCL = dram.tRP = "13.75ns"
    dram.tXAW, dram.tRRD, dram.tRRD_L = "21.25ns", "2.5ns", "5ns"
    return parts.MemCtrl(
        dram=dram, static_frontend_latency="7ns", static_backend_latency="7ns"
    )


def machine(harts: int, program: str) -> Any:
    system = parts.System(
        mem_mode="timing", workload=parts.RiscvBareMetal(bootloader=program)
    )
    system.clk_domain = parts.SrcClockDomain(
        clock="3GHz", voltage_domain=parts.VoltageDomain()
    )
    system.mem_ranges = [parts.AddrRange(0x8000_0000, size="1GiB")]
    system.cpu = [core(number) for number in range(harts)]
    system.to_llc, system.bus = parts.L2XBar(width=64), parts.SystemXBar(width=64)
    for cpu in system.cpu:
        system.to_llc.cpu_side_ports = cpu.l2.mem_side
    system.llc = cache("2MiB", 16, 23, 32)
    system.llc.cpu_side, system.llc.mem_side = (
        system.to_llc.mem_side_ports,
        system.bus.cpu_side_ports,
    )
    system.memory = memory(system.mem_ranges[0])
    system.memory.port, system.system_port = (
        system.bus.mem_side_ports,
        system.bus.cpu_side_ports,
    )
    system.devices = [
        parts.IsaFake(pio_addr=at, warn_access="store") for at in (UART, FINISHER)
    ]
    for device in system.devices:
        device.pio = system.bus.mem_side_ports
    # The wrong path can reach any address.
    system.nowhere = parts.BadAddr()
    system.bus.default = system.nowhere.pio
    return system


def main() -> None:
    """The two devices only warn of each store, so the guest's output is read from the warnings."""
    root = parts.Root(full_system=True, system=machine(int(sys.argv[1]), sys.argv[2]))
    m5.instantiate()
    with tempfile.NamedTemporaryFile("r") as log:
        os.dup2(log.fileno(), 2)
        stores: list[tuple[int, int]] = []
        while root and FINISHER not in dict(stores):
            m5.simulate(10**7)
            log.seek(0)
            found = re.findall(
                r"write to address (\w+) size=\d+ data=(\w+)", log.read()
            )
            stores = [(int(address, 0), int(value, 0)) for address, value in found]
    print("".join(chr(value) for address, value in stores if address == UART), end="")


main()
