#!/usr/bin/env python3
"""A first node: Paxos, one height at a time, with a new leader every six rounds."""

import json
import sys
from pathlib import Path
from typing import Any

init = json.loads(input())["body"]
me, nodes, file = init["node_id"], init["node_ids"], Path(init["dir"], "state.json")
disk: dict[str, Any] = {"log": [], "promised": 0, "accepted": None}
if file.exists():
    disk = json.loads(file.read_text())
log = disk["log"]
pool: list[str] = []  # transactions to propose
answers: dict[str, dict[str, Any]] = {}  # to this node's last ballot, by type and sender
ballot = reported = 0


def send(dests: list[str], kind: str, **body: Any) -> None:
    for dest in dests:
        print(json.dumps({"src": me, "dest": dest, "body": {"type": kind, **body}}))


def receive(src: str, m: dict[str, Any]) -> None:
    kind, height = m["type"], len(log) + 1
    if m["height"] < height and kind in ("prepare", "behind"):
        send([src], "decided", height=m["height"], blocks=log[m["height"] - 1 :])
    elif m["height"] > height:
        send([src], "behind", height=height)
    elif kind == "decided" and (blocks := m["blocks"][height - m["height"] :]):
        log.extend(blocks)
        disk["accepted"] = None
    elif m["height"] < height:
        return
    elif kind == "prepare" and m["ballot"] > disk["promised"]:
        disk["promised"] = m["ballot"]
        send([src], "promise", height=height, ballot=m["ballot"], accepted=disk["accepted"])
    elif kind == "accept" and m["ballot"] >= disk["promised"]:
        disk["promised"], disk["accepted"] = m["ballot"], [m["ballot"], m["block"]]
        send([src], "accepted", height=height, ballot=m["ballot"], block=m["block"])
    elif kind in ("promise", "accepted") and m["ballot"] == ballot and src not in answers[kind]:
        answers[kind][src] = m
        if len(answers[kind]) != len(nodes) // 2 + 1:
            return
        if kind == "accepted":
            send(nodes, "decided", height=height, blocks=[m["block"]])
            return
        earlier = [p["accepted"] for p in answers[kind].values() if p["accepted"]]
        fresh = {"value": f"ballot {ballot} of {me}", "txs": pool}
        block = max(earlier, key=lambda pair: pair[0])[1] if earlier else fresh
        send(nodes, "accept", height=height, ballot=ballot, block=block)


send(["c0"], "init_ok", in_reply_to=init["msg_id"])
sys.stdout.flush()
saved = json.dumps(disk)
for line in sys.stdin:
    message = json.loads(line)
    body = message["body"]
    if message["src"] != "c0":
        receive(message["src"], body)
    elif body["type"] == "submit":
        pool.append(body["tx"])
    elif body["type"] == "tick":
        turn, step = divmod(body["round"] - 1, 6)
        leader = nodes[turn % len(nodes)]
        if leader == me and step == 0:
            ballot, answers = turn + 1, {"promise": {}, "accepted": {}}
            send(nodes, "prepare", height=len(log) + 1, ballot=ballot)
        if json.dumps(disk) != saved:
            saved = json.dumps(disk)
            file.write_text(saved)
        for block in log[reported:]:
            reported += 1
            pool = [tx for tx in pool if tx not in block["txs"]]
            send(["c0"], "commit", height=reported, **block)
        send(["c0"], "state", leader=leader, promised=disk["promised"])
        send(["c0"], "tick_ok", in_reply_to=body["msg_id"])
        sys.stdout.flush()
