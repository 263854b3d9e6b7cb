"""The input of both JSON functions: orders, as a web service would exchange them."""

import random

from harness import SEED

Document = dict[str, object]


def orders(count: int) -> list[Document]:
    rng = random.Random(SEED)
    return [
        {
            "id": rng.getrandbits(40),
            "paid": rng.random() < 0.8,
            "coupon": None,
            "note": rng.choice(["", 'ring "twice"', "café\nsecond floor"]),
            "customer": {
                "name": f"customer{rng.getrandbits(16)}",
                "locale": rng.choice(["en_GB", "de_DE", "ja_JP"]),
                "groups": rng.sample(range(1000), 3),
            },
            "items": [
                {
                    "sku": f"{rng.getrandbits(32):08x}",
                    "quantity": rng.randint(1, 9),
                    "price": rng.randint(100, 20000) / 100,
                }
                for _ in range(rng.randint(1, 6))
            ],
        }
        for _ in range(count)
    ]
