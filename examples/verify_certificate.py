#!/usr/bin/env python3
"""Verifies one block's certificate with py_ecc, following docs/formats.md.

    pip install py_ecc
    conductor ledger --certificates --json > ledger.json
    python3 examples/verify_certificate.py .testnet/latest/genesis.json ledger.json

It trusts the proofs of possession in genesis.json, and checks everything else.
"""

import argparse
import json
import secrets
import struct
import sys
from functools import reduce
from hashlib import sha256
from pathlib import Path
from typing import Any

from py_ecc.bls import (  # type: ignore[import-not-found, unused-ignore]
    hash_to_curve,
    point_compression,
)
from py_ecc.optimized_bls12_381 import (  # type: ignore[import-not-found, unused-ignore]
    optimized_curve as curve,
)
from py_ecc.optimized_bls12_381.optimized_pairing import (  # type: ignore[import-not-found, unused-ignore]
    pairing,
)

VOTE = b"QSCALE-V1-VOTE_BLS12381G1_XMD:SHA-256_SSWU_RO_"
COIN = b"QSCALE-V1-COIN_BLS12381G1_XMD:SHA-256_SSWU_RO_"
COIN_PURPOSE = 3

Json = dict[str, Any]
Point = Any


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)


def tagged(tag: str, *parts: bytes) -> bytes:
    return sha256(tag.encode() + b"\0" + b"".join(parts)).digest()


def in_subgroup(point: Point) -> Point:
    is_member = curve.is_inf(curve.multiply(point, curve.curve_order))
    require(is_member and not curve.is_inf(point), "a point is outside its subgroup")
    return point


def signature(text: str) -> Point:
    require(len(text) == 96, "a signature is not 48 bytes")
    compressed: Any = int(text, 16)
    return in_subgroup(point_compression.decompress_G1(compressed))


def public_key(text: str) -> Point:
    compressed: Any = (int(text[:96], 16), int(text[96:], 16))
    return point_compression.decompress_G2(compressed)


def uncompressed(key: Point) -> bytes:
    x, y = curve.normalize(key)
    return b"".join(int(c).to_bytes(48, "big") for c in (*x.coeffs[::-1], *y.coeffs[::-1]))


def signs(key: Point, tag: bytes, message: bytes, point: Point) -> bool:
    hash_function: Any = sha256
    hashed = hash_to_curve.hash_to_G1(message, tag, hash_function)
    return bool(pairing(curve.G2, point) == pairing(key, hashed))


def chain_id(genesis: Json, keys: list[Point]) -> bytes:
    def rules(r: Json) -> bytes:
        return struct.pack("<IQQQ", r["q"], r["p_sample"], r["p_vote"], r["p_prop"])

    first, *changes = genesis["rules"]
    return tagged(
        "qscale/chain",
        struct.pack("<IQ", len(keys), genesis["seed"]),
        rules(first),
        struct.pack("<I", len(changes)),
        *(struct.pack("<Q", change["from"]) + rules(change) for change in changes),
        struct.pack("<BQ", ["random", "round-robin"].index(genesis["leaders"]), genesis["tenure"]),
        bytes([["anchored", "paper"].index(genesis["commit_rule"]), genesis["forward_votes"]]),
        b"\0",  # no committee
        struct.pack("<I", genesis["max_block"]),
        b"\0",  # BLS
        struct.pack("<I", 192 * len(keys)),
        *map(uncompressed, keys),
    )


def block_hash(chain: bytes, block: Json) -> bytes:
    return tagged(
        "qscale/block",
        chain,
        struct.pack("<QQ", block["epoch"], block["height"]),
        bytes.fromhex(block["parent"]),
        struct.pack("<I", len(block["txs"])),
        *(sha256(bytes.fromhex(tx)).digest() for tx in block["txs"]),
        struct.pack("<Q", block["extra"]),
    )


def verify(genesis: Json, block: Json) -> None:
    require(genesis["format"] == 1, "this script reads format 1 of genesis.json")
    require(genesis["crypto"] == "bls", "the run used ideal crypto, which has no signatures")
    require(genesis["committee"] is None, "this script does not draw a static committee")
    require("certificate" in block, "the ledger was printed without --certificates")

    all_keys = [public_key(member["public_key"]) for member in genesis["replicas"]]
    chain = chain_id(genesis, all_keys)
    require(chain.hex() == genesis["chain_id"], "the chain id does not match")
    digest = block_hash(chain, block)
    require(digest.hex() == block["hash"], "the block's hash does not match")

    epoch, certificate = block["epoch"], block["certificate"]
    voters, coins = certificate["voters"], certificate["coins"]
    rules = [r for r in genesis["rules"] if r["from"] <= epoch][-1]
    require(len(set(voters)) == len(voters) == len(coins) == rules["q"], "it lacks q voters")
    require(all(0 <= voter < len(all_keys) for voter in voters), "a voter is no replica")
    draws = (sha256(bytes.fromhex(coin)).digest()[:4] for coin in coins)
    require(all(int.from_bytes(d, "little") < rules["p_vote"] for d in draws), "a coin lost")

    keys = [in_subgroup(all_keys[voter]) for voter in voters]
    vote = chain + struct.pack("<QQ", epoch, block["height"]) + digest
    is_signed = signs(reduce(curve.add, keys), VOTE, vote, signature(certificate["signature"]))
    require(is_signed, "the aggregate signature is wrong")

    # One pairing check for all coins. The weights keep errors from cancelling each other.
    weights = [secrets.randbits(128) for _ in voters]
    key = reduce(curve.add, map(curve.multiply, keys, weights))
    proof = reduce(curve.add, map(curve.multiply, map(signature, coins), weights))
    toss = chain + struct.pack("<BQ", COIN_PURPOSE, epoch)
    require(signs(key, COIN, toss, proof), "a coin's proof is wrong")


def main() -> None:
    parser = argparse.ArgumentParser(description="Verify one block's certificate.")
    parser.add_argument("genesis", type=Path, help="the run's genesis.json")
    parser.add_argument("ledger", type=Path, help="from `conductor ledger --certificates --json`")
    parser.add_argument("--height", type=int, help="the block [default: the last]")
    args = parser.parse_args()
    try:
        blocks = json.loads(args.ledger.read_bytes())["blocks"]
        blocks = [block for block in blocks if args.height in (None, block["height"])]
        require(bool(blocks), "the ledger has no such block")
        block = blocks[-1]
        verify(json.loads(args.genesis.read_bytes()), block)
    except (OSError, LookupError, ValueError) as error:
        sys.exit(f"not verified: {error}")
    print(f"height {block['height']}: {len(block['certificate']['voters'])} votes verified")


if __name__ == "__main__":
    main()
