#!/usr/bin/env python3
"""Runs standalone replicas on a network that drops IP fragments, one in each network namespace.

It checks that they commit a transaction that is posted to one, that a late one catches up, that
forged and replayed datagrams are counted and change nothing, and that a send error is logged.

Needs Linux, root, iproute2 and nftables. The script is the router, in namespaces of its own, so it
touches no network of the host, and all that it starts ends with it. Exits 0 only if all holds.
"""

import argparse
import http.client
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

REPOSITORY = Path(__file__).resolve().parent.parent
API_PORT, BASE_PORT = 8400, 9000
MAX_DATAGRAM = 1232
# A sealed datagram's content begins here, with 1 for a message and 0 for a greeting.
CONTENT = 21
COPIES = 50
ETH_P_ALL, ETH_P_IP = 0x0003, 0x0800

ROUTER_RULES = """
table ip router {{
    counter fragments {{}}
    counter long {{}}
    counter lost {{}}
    chain forward {{
        type filter hook forward priority 0
        ip frag-off & 0x3fff != 0 counter name fragments drop
        udp length > {longest} counter name long
        meta l4proto udp numgen random mod 1000 < {per_mille} counter name lost drop
    }}
}}
"""


def run(command: str, given: str | None = None) -> str:
    done = subprocess.run(
        command.split(), input=given, text=True, check=True, stdout=subprocess.PIPE
    )
    return done.stdout


def check(holds: bool, what: str) -> None:
    print("ok  " if holds else "FAIL", what, flush=True)
    if not holds:
        sys.exit(1)


def address(replica: int) -> str:
    return f"10.77.{replica}.2"


def build_network(n: int, loss: float) -> None:
    """Each replica has a link of its own to the router, with an MTU of 1,500."""
    run("mount -t tmpfs tmpfs /run")
    Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
    run("nft -f -", ROUTER_RULES.format(longest=MAX_DATAGRAM + 8, per_mille=round(loss * 10)))
    for i in range(n):
        outside = f"""netns add r{i}
            link add to{i} type veth peer name eth0 netns r{i}
            address add 10.77.{i}.1/24 dev to{i}
            link set to{i} up"""
        inside = f"""address add {address(i)}/24 dev eth0
            link set eth0 up
            route add default via 10.77.{i}.1"""
        run("ip -batch -", outside)
        run(f"ip -netns r{i} -batch -", inside)


def router_counts() -> dict[str, int]:
    listed = json.loads(run("nft --json list counters"))["nftables"]
    return {it["counter"]["name"]: it["counter"]["packets"] for it in listed if "counter" in it}


def ask(replica: int, path: str, body: bytes | None = None) -> Any:
    connection = http.client.HTTPConnection(address(replica), API_PORT, timeout=60)
    try:
        connection.request("GET" if body is None else "POST", path, body)
        return json.load(connection.getresponse())
    finally:
        connection.close()


def capture(replica: int) -> tuple[list[bytes], list[bytes]]:
    """Sealed messages on a replica's link: those to it, and those from it."""
    to: list[bytes] = []
    sent: list[bytes] = []
    with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ETH_P_ALL)) as tap:
        tap.bind((f"to{replica}", ETH_P_ALL))
        tap.settimeout(60)
        while min(len(to), len(sent)) < COPIES:
            packet, (link, protocol, *_) = tap.recvfrom(2048)
            if (link, protocol) != (f"to{replica}", ETH_P_IP) or packet[9] != socket.IPPROTO_UDP:
                continue
            payload = packet[4 * (packet[0] & 0xF) + 8 :]
            if payload[CONTENT] == 1:
                is_to = socket.inet_ntoa(packet[16:20]) == address(replica)
                (to if is_to else sent).append(payload)
    return to[:COPIES], sent[:COPIES]


class Network:
    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.program: str = options.conductor
        self.patience: float = options.patience
        self.folder = folder
        self.replicas: dict[int, subprocess.Popen[bytes]] = {}

    def start(self, replica: int) -> None:
        command = ["ip", "netns", "exec", f"r{replica}", self.program, "replica"]
        command += ["--config", str(self.folder / f"replica-{replica}.toml")]
        command += ["--listen", "0.0.0.0", "--api", f"{address(replica)}:{API_PORT}"]
        with self.log(replica).open("ab") as log:
            self.replicas[replica] = subprocess.Popen(command, stdout=log, stderr=log)

    def kill(self, replica: int) -> None:
        self.replicas[replica].kill()
        self.replicas.pop(replica).wait()

    def log(self, replica: int) -> Path:
        return self.folder / f"{replica}.log"

    def wait_until(self, what: str, condition: Callable[[], bool]) -> None:
        start = time.monotonic()
        while time.monotonic() < start + self.patience:
            for replica, process in self.replicas.items():
                if process.poll() is not None:
                    check(False, f"replica {replica} runs: {self.log(replica).read_text()[-500:]}")
            try:
                if condition():
                    check(True, f"{what}, after {time.monotonic() - start:.1f} s")
                    return
            except ConnectionError:
                pass
            time.sleep(0.5)
        check(False, f"{what}; the router counted {router_counts()}")

    def commit(self, replica: int, transaction: bytes) -> str:
        path = f"/tx/{ask(replica, '/tx', transaction)['id']}"
        self.wait_until(
            f"all {len(self.replicas)} commit {len(transaction):,} bytes posted to replica {replica}",
            lambda: all(ask(other, path).get("status") == "committed" for other in self.replicas),
        )
        return path

    def inject(self, replica: int, counted_as: str, what: str, datagrams: list[bytes]) -> None:
        def count() -> int:
            return int(ask(replica, "/status")["datagrams"][counted_as])

        before = count()
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
            for datagram in datagrams:
                udp.sendto(datagram, (address(replica), BASE_PORT + replica))
        self.wait_until(
            f"{len(datagrams)} {what} are counted as {counted_as}",
            lambda: count() >= before + len(datagrams),
        )


def transactions(replica: int) -> list[bytes]:
    found: list[bytes] = []
    height = 1
    while height:
        page = ask(replica, f"/ledger?from={height}")
        found += [bytes.fromhex(it) for block in page["blocks"] for it in block["txs"]]
        height = page["next"]
    return found


def test(options: argparse.Namespace, net: Network) -> None:
    n, late, victim = options.n, options.n - 1, 1
    hosts = ",".join(map(address, range(n)))
    init = [net.program, "init", f"--n={n}", f"--hosts={hosts}", f"--round={options.round}"]
    subprocess.run([*init, f"--dir={net.folder}"], check=True, stdout=subprocess.DEVNULL)
    if options.plain:
        genesis = json.loads((net.folder / "genesis.json").read_text())
        del genesis["network"]["datagrams"]
        (net.folder / "genesis.json").write_text(json.dumps(genesis))

    for replica in range(late):
        net.start(replica)
    net.wait_until("all but one serve", lambda: all(ask(it, "/status") for it in net.replicas))
    posted = [os.urandom(100_000), b"after the forgeries"]
    path = net.commit(0, posted[0])
    net.start(late)
    net.wait_until(
        "a late one catches up", lambda: ask(late, path) == ask(0, path) | {"replica": late}
    )

    to, sent = capture(victim)
    net.inject(victim, "replayed", "repeats", to)
    net.inject(
        victim, "forged", "edited datagrams", [it[:30] + bytes([it[30] ^ 1]) + it[31:] for it in to]
    )
    net.inject(victim, "forged", "datagrams without their seal", [it[CONTENT:-16] for it in to])
    net.inject(victim, "forged", "of its own, reflected,", sent)
    forged = [ask(replica, "/status")["datagrams"]["forged"] for replica in range(n)]
    check(sum(forged) == forged[victim] == 3 * COPIES, "nothing else is counted as forged")
    net.kill(victim)
    net.start(victim)
    net.wait_until(
        "it is back after SIGKILL", lambda: ask(victim, "/status")["health"] == "healthy"
    )
    net.inject(victim, "replayed", "repeats from before its restart", to)
    net.commit(victim, posted[1])
    check(all(transactions(it) == posted for it in range(n)), "each ledger has those two alone")

    late_rounds = sum(ask(replica, "/status")["late_rounds"] for replica in range(n))
    print(f"     {late_rounds} rounds were late or missed, over all replicas")
    counts = router_counts()
    check(counts["fragments"] == counts["long"] == 0, f"no datagram was too long: {counts}")
    run(f"ip -netns r{victim} route delete default")
    net.wait_until(
        "a lost route makes sends fail", lambda: ask(victim, "/status")["datagrams"]["unsent"] > 20
    )
    warnings = net.log(victim).read_text().count("warning: cannot send to")
    check(warnings == 1, "and the log says so once")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--conductor", default=str(REPOSITORY / "target/release/conductor"))
    parser.add_argument("--n", type=int, default=50, choices=range(7, 251), metavar="7..250")
    parser.add_argument("--round", default="300ms", help="raise it on a busy host")
    parser.add_argument("--loss", type=float, default=1, help="percent of datagrams")
    parser.add_argument("--patience", type=float, default=120, help="seconds for each step")
    parser.add_argument("--dir", help="a new folder in which to keep the chains and logs")
    parser.add_argument("--plain", action="store_true", help="version-1 datagrams, which must fail")
    options = parser.parse_args()
    if os.geteuid() != 0:
        parser.error("network namespaces need root")
    if not os.access(options.conductor, os.X_OK):
        parser.error(f"there is no {options.conductor}; run `cargo build --release`")
    if os.environ.get("QSCALE_ROUTER") is None:
        alone = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--fork", "--kill-child"]
        os.execvpe(
            alone[0], [*alone, sys.executable, *sys.argv], os.environ | {"QSCALE_ROUTER": "1"}
        )
    if os.getpid() != 1:
        parser.error("QSCALE_ROUTER is set, but this is not the script's own namespace")

    build_network(options.n, options.loss)
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.dir or scratch
        net = Network(options, Path(folder))
        try:
            test(options, net)
        finally:
            for replica in list(net.replicas):
                net.kill(replica)
        audit = subprocess.run([net.program, "audit", f"--dir={folder}"], check=False)
        check(audit.returncode == 0, "the audit passes")


if __name__ == "__main__":
    main()
