"""DNA visualisation: turns a FASTA record into a line to plot, as JSON.

The line is Squiggle's: a base is two bits, and each bit is half a step up or down.
"""

import json
import random

from harness import SEED, Region, check, size

STEPS = {"A": (0.5, -0.5), "C": (-0.5, 0.5), "G": (0.5, 0.5), "T": (-0.5, -0.5)}


def handler(fasta: str) -> str:
    title, *lines = fasta.splitlines()
    xs, ys = [0.0], [0.0]
    for base in "".join(lines).upper():
        for step in STEPS[base]:
            xs.append(xs[-1] + 0.5)
            ys.append(ys[-1] + step)
    return json.dumps({"name": title.removeprefix(">"), "x": xs, "y": ys})


def main() -> None:
    bases = "".join(random.Random(SEED).choices("ACGT", k=size(6000, 200)))
    lines = [bases[start : start + 70] for start in range(0, len(bases), 70)]
    fasta = "\n".join([">sample", *lines])
    with Region():
        answer = handler(fasta)

    plot = json.loads(answer)
    ys = plot["y"]
    points = zip(ys[::2], ys[1::2], ys[2::2])
    read = "".join("TCAG"[2 * (b > a) + (c > b)] for a, b, c in points)
    check(read == bases, "the line reads back as the sequence")
    check(ys[-1] == bases.count("G") - bases.count("T"), "the line ends at G minus T")
    check(plot["x"] == [n / 2 for n in range(len(ys))], "x moves in half steps")
    print(f"dna: {len(bases)} bases in {len(answer)} characters")


main()
