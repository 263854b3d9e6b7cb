"""Writes orders as JSON, reads them back, and adds up their prices."""

import json


def handler(event: dict[str, int]) -> int:
    orders = [
        {
            "id": n,
            "buyer": f"user{n % 97}",
            "items": [{"price": n % 50 + k} for k in range(3)],
        }
        for n in range(event["size"])
    ]
    read = json.loads(json.dumps(orders))
    return sum(item["price"] for order in read for item in order["items"])
