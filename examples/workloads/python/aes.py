"""AES: encrypts a message in counter mode with pyaes, and decrypts it again."""

import random

import pyaes  # type: ignore[import]
from harness import SEED, Region, check, size

# The first block of example F.5.1 in NIST SP 800-38A.
KEY = bytes.fromhex("2b7e151628aed2a6abf7158809cf4f3c")
COUNTER = 0xF0F1F2F3F4F5F6F7F8F9FAFBFCFDFEFF
PLAIN = bytes.fromhex("6bc1bee22e409f96e93d7e117393172a")
CIPHER = bytes.fromhex("874d6191b620e3261bef6864990db6ce")


def handler(message: bytes) -> tuple[bytes, bytes]:
    sender = pyaes.AESModeOfOperationCTR(KEY, pyaes.Counter(COUNTER))
    secret = sender.encrypt(message)
    receiver = pyaes.AESModeOfOperationCTR(KEY, pyaes.Counter(COUNTER))
    return secret, receiver.decrypt(secret)


def main() -> None:
    blocks = size(96, 3)
    message = PLAIN + random.Random(SEED).randbytes(16 * (blocks - 1))
    with Region():
        secret, received = handler(message)

    check(received == message, "the message survives the round trip")
    check(secret.startswith(CIPHER), "the first block is NIST's")
    # Any key stream survives a round trip. The inverse cipher shows that this one is right.
    stream = bytes(a ^ b for a, b in zip(message, secret))
    inverse = pyaes.AES(KEY)
    for block in range(blocks):
        counter = bytes(inverse.decrypt(stream[16 * block : 16 * block + 16]))
        check(
            int.from_bytes(counter) == COUNTER + block, "the stream hides the counter"
        )
    print(f"aes: {len(secret)} bytes that end in {secret[-8:].hex()}")


main()
