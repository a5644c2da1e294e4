"""The jobs of a run. Each is a block of orders of one kind, which one process works through.

Snakemake deletes the outputs of a job that fails. So it is not told of the results, but of a receipt that lists them.
A finished block stays as its receipt says, and only the other orders are shared out anew.
"""

import hashlib
import json
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain
from pathlib import Path

from surfbranch.planning.orders import Book, Order
from surfbranch.stages.catalogue import KINDS
from surfbranch.stages.publishing import RECEIPTS

# These decide what runs next.
ALONE = ("round", "settled")
# Seconds of work in a block. On one machine, blocks are as short as it takes to use every core, but long enough to
# be worth starting a process. On a cluster they must be worth a place in the queue.
SHORTEST, LONGEST = 2.0, 60.0
QUEUED = 120.0
# Shards come last, so their blocks are shorter, and the cores finish together. On a cluster each is a job.
LONGEST_SHARDS = 10.0
# What any result costs to read and write.
LEAST_SECONDS = 0.01


class Block:
    """It is `done` if its receipt and all its results exist. Paths are relative to the output folder."""

    def __init__(self, name: str, orders: Sequence[Order], done: bool = False) -> None:
        self.name, self.orders, self.done = name, orders, done
        self.kind, self.stage = orders[0].kind, KINDS[orders[0].kind].stage
        self.publishes = orders[0].rows.startswith(f"{RECEIPTS}/")
        self.outputs = list(orders[0].outputs) if self.publishes else [f"{self.stage}/{name}.json"]

    @cached_property
    def seconds(self) -> float:
        return sum(LEAST_SECONDS + order.seconds for order in self.orders)

    @property
    def reserve(self) -> float:
        return max(order.reserve for order in self.orders)

    @property
    def memory(self) -> float:
        return max(order.memory for order in self.orders)


class Blocks(dict[str, Block]):
    """By name. `cores` are those of this machine, or None on a cluster."""

    def __init__(self, book: Book, root: Path, cores: int | None) -> None:
        super().__init__()
        self._book, self._root, self._cores = book, root, cores
        self._makers: dict[str, Block] = {}
        self._files: dict[str, set[str]] = {}
        self.extend()

    def extend(self) -> None:
        """Place the orders that are new in the book."""
        by_kind = defaultdict(list)
        for order in self._book.values():
            if order.rows not in self._makers:
                by_kind[order.kind].append(order)
        for kind, orders in by_kind.items():
            for block in self._finished(kind, orders):
                self._add(block)
            # Each sampler is compiled by the first of its own blocks.
            by_code = defaultdict(list)
            for order in orders:
                if order.rows not in self._makers:
                    by_code[kind == "shard" and order.settings["sampler"]].append(order)
            for share in chain(*map(self._shares, by_code.values())):
                self._add(Block(self._name(share), share))

    def _add(self, block: Block) -> None:
        self[block.name] = block
        self._makers.update((path, block) for order in block.orders for path in order.outputs)

    def maker(self, order: Order) -> Block:
        return self._makers[order.rows]

    def before(self, orders: Sequence[Order]) -> list[Block]:
        """The blocks that make what these orders read."""
        return list(dict.fromkeys(self._makers[path] for order in orders for path in chain(*order.inputs.values())))

    def _listing(self, folder: str) -> set[str]:
        if folder not in self._files:
            self._files[folder] = set()
            with suppress(OSError):
                self._files[folder].update(os.listdir(self._root / folder))
        return self._files[folder]

    def _exists(self, path: str) -> bool:
        folder, _, name = path.rpartition("/")
        return name in self._listing(folder)

    def is_stored(self, order: Order) -> bool:
        """As things stood when the run was planned."""
        return all(map(self._exists, order.outputs))

    def _finished(self, kind: str, orders: Sequence[Order]) -> Iterator[Block]:
        stage, left = KINDS[kind].stage, {order.name: order for order in orders}
        receipts = [file for file in self._listing(stage) if file.startswith(f"{kind}-") and file.endswith(".json")]
        for file in sorted(receipts):
            try:
                names = set(json.loads((self._root / stage / file).read_text(encoding="utf-8")))
            except (OSError, ValueError, TypeError):
                continue
            own = [left[name] for name in sorted(names & left.keys())]
            if own and all(map(self.is_stored, own)):
                yield Block(file.removesuffix(".json"), [left.pop(order.name) for order in own], done=True)

    def _shares(self, orders: Sequence[Order]) -> Iterator[list[Order]]:
        """Runs of neighbours, of about equal work."""
        shards = orders[0].kind == "shard"
        if (
            orders[0].kind in ALONE
            or Block("", orders).publishes
            or (shards and len(orders) <= (self._cores or math.inf))
        ):
            yield from ([order] for order in orders)
            return
        costs = [0.0 if self.is_stored(order) else LEAST_SECONDS + order.seconds for order in orders]
        total = sum(costs) + LEAST_SECONDS
        count = math.ceil(total / QUEUED)
        if self._cores and shards:
            count = self._cores * math.ceil(total / LONGEST_SHARDS / self._cores)
        elif self._cores:
            count = max(1, min(int(total / SHORTEST), self._cores * math.ceil(total / LONGEST / self._cores)))
        shares, reached = defaultdict(list), 0.0
        for order, cost in zip(orders, costs, strict=True):
            shares[int(count * (reached + cost / 2) / total)].append(order)
            reached += cost
        yield from shares.values()

    def _name(self, orders: Sequence[Order]) -> str:
        """One that no receipt has yet: an old one may list a result that has been deleted since."""
        first, names = orders[0], [order.name for order in orders]
        words = first.name.rpartition("-")[0] + (f"-and_{len(orders) - 1}_more" if len(orders) > 1 else "")
        name = first.name if len(orders) == 1 else ""
        while not name or self._exists(f"{KINDS[first.kind].stage}/{name}.json"):
            name = f"{words}-{hashlib.sha256(' '.join([name, *names]).encode()).hexdigest()[:16]}"
        return name
