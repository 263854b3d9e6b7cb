"""Writes the files that `function.py` reads into the given folder. SeBS's own are in no registry.

The network's weights are random, which changes its answer but not its work.
"""

import random
import sys
from importlib import import_module
from pathlib import Path
from string import ascii_lowercase

folder = Path(sys.argv[1])
random.seed(2023)
bases = random.choices("ACGT", k=100_000)
(folder / "memento-genome.fasta").write_text("".join(bases))
words = (random.choices(ascii_lowercase, k=random.randint(3, 9)) for _ in range(20_000))
(folder / "words.txt").write_text("\n".join(map("".join, words)))

image = import_module("PIL.Image").frombytes("RGB", (20, 15), random.randbytes(900))
image.resize((500, 375)).save(folder / "memento-image.jpg")
torch = import_module("torch")
torch.manual_seed(2023)
network = import_module("torchvision.models").resnet50()
torch.save(network.state_dict(), folder / "memento-resnet50.pth")
