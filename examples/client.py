#!/usr/bin/env python3
"""A client of the testnet's HTTP API, with nothing but the standard library.

It submits a transaction, waits until it is committed, and reads it back from the ledger:

    conductor up --n 50 --detach --api-port 8400
    python3 examples/client.py http://127.0.0.1:8400 'pay 5 to 7' --kappa 8
"""

import argparse
import json
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterator
from typing import Any

# The pool is full, or the testnet is busy. Every request is safe to repeat.
TRY_AGAIN = (429, 503)
# One request waits this long for a commit, and is then repeated.
WAIT = "10s"


class ApiError(Exception):
    """The API refused a request, or the time is up."""


class Client:
    def __init__(self, url: str, kappa: int | None, timeout: float) -> None:
        self.url = url.rstrip("/")
        self.kappa = kappa
        self.deadline = time.monotonic() + timeout
        # The testnet is on this host, whatever proxy the environment names.
        self.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def call(self, path: str, body: bytes | None = None, **query: int | str | None) -> Any:
        given = {name: value for name, value in query.items() if value is not None}
        url = f"{self.url}{path}?{urllib.parse.urlencode(given)}"
        while (left := self.deadline - time.monotonic()) > 0:
            try:
                with self.opener.open(url, body, timeout=left) as answer:
                    return json.load(answer)
            except urllib.error.HTTPError as refusal:
                if refusal.code not in TRY_AGAIN:
                    raise ApiError(json.load(refusal)["error"]) from None
                time.sleep(int(refusal.headers.get("Retry-After", 1)))
        raise ApiError("timed out")

    def commit(self, transaction: bytes) -> tuple[str, int]:
        """Returns its id and its height, once it is committed."""
        while True:
            receipt = self.call("/tx", transaction, wait=WAIT, kappa=self.kappa)
            if receipt["status"] == "committed":
                return str(receipt["id"]), int(receipt["height"])

    def transactions(self, start: int | None = 1) -> Iterator[tuple[int, bytes]]:
        """Yields each transaction from height `start` on, with its height."""
        replica = None
        while start is not None:
            query = {"from": start, "kappa": self.kappa, "replica": replica}
            page = self.call("/ledger", None, **query)
            for block in page["blocks"]:
                yield from ((block["height"], bytes.fromhex(tx)) for tx in block["txs"])
            # Stay with one replica, so that all pages are of one ledger.
            start, replica = page["next"], page["replica"]


def main() -> None:
    parser = argparse.ArgumentParser(description="Submit a transaction and read it back.")
    parser.add_argument("url", help="the `api` of `conductor status`")
    parser.add_argument("text", help="the transaction")
    parser.add_argument("--kappa", type=int, help="how sure to be, from 2 to 32")
    parser.add_argument("--timeout", type=float, default=120, help="in seconds")
    args = parser.parse_args()

    client, transaction = Client(args.url, args.kappa, args.timeout), args.text.encode()
    try:
        tx_id, height = client.commit(transaction)
        print(f"stored as {tx_id}")
        copies = [at for at, tx in client.transactions() if tx == transaction]
    except (ApiError, OSError, ValueError) as error:
        sys.exit(f"error: {error}")
    if copies != [height]:
        sys.exit(f"error: committed at height {height}, but the ledger has it at {copies}")
    print(f"committed once, at height {height}")


if __name__ == "__main__":
    main()
