#!/usr/bin/env python3
"""Runs `hansel bench` on real daemons, interleaved, and prints the medians as Markdown tables.

Routers run on CPU 1 and the generator on CPU 0. All traffic stays on loopback.
"""

import argparse
import json
import socket
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

RATES = [
    "udp-miss",
    "udp-gso-miss",
    "udp-gso-hit",
    "tcp-miss",
    "unix-miss",
    "unix-hit",
    "unix-miss-8k",
]
POLICIES = [
    "lce",
    "none",
    "fixed",
    "distance",
    "lcd",
    "mcd",
    "probcache",
    "betweenness",
    "popularity",
    "edc",
    "gain",
]
SCHEMES = {
    **{policy: f"cache.policy={policy}" for policy in POLICIES},
    **{
        routing: f"cache.routing={routing}" for routing in ["breadcrumbs", "cls", "ccd", "hash"]
    },
    "mirrors": "mirror.enabled=true",
    "refresher": "refresh.mode=backoff",
}
DEFAULT_CAPACITY = 65_536

Run = dict[str, Any]


@dataclass
class Router:
    uri: str
    port: int
    pid: int

    def memory_mib(self) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split("VmRSS:")[1].split()[0]) / 1024

    def cpu_seconds(self) -> float:
        threads = Path(f"/proc/{self.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


@dataclass
class Lab:
    hansel: str
    seconds: float
    rounds: int
    other: str | None
    only: list[str] | None

    @contextmanager
    def router(self, *settings: str) -> Iterator[Router]:
        with tempfile.TemporaryDirectory() as folder:
            port = free_port()
            own = [f"listen.unix={folder}/socket", f"router.name=r{port}"]
            own += [f'listen.{kind}=["127.0.0.1:{port}"]' for kind in ["udp", "tcp"]]
            command = ["taskset", "-c", "1", self.hansel, "run"]
            command += [
                f"--set={setting}" for setting in [*own, "log.level=warn", *settings]
            ]
            with subprocess.Popen(
                command, stderr=subprocess.PIPE, text=True
            ) as process:
                try:
                    greeting = process.stderr.readline() if process.stderr else ""
                    if "listening" not in greeting:
                        raise SystemExit(greeting)
                    yield Router(f"unix://{folder}/socket", port, process.pid)
                finally:
                    process.terminate()

    def bench(self, workload: str, *flags: str) -> Run:
        command = [
            self.hansel,
            "bench",
            workload,
            "--json",
            f"--seconds={self.seconds}",
            *flags,
        ]
        run: Run = json.loads(subprocess.check_output(command))["runs"][0]
        if run["lost"] or run["nacked"]:
            raise SystemExit(f"packets went missing: {run}")
        return run

    def fill(self, workload: str, packets: int, *flags: str) -> None:
        """Page faults cost more than forwarding while a store first fills."""
        while packets > 0:
            packets -= self.bench(workload, *flags)["answered"]

    def interleave(
        self, workload: str, sides: dict[str, list[str]]
    ) -> dict[str, list[Run]]:
        runs = defaultdict(list)
        for _ in range(self.rounds):
            for side, flags in sides.items():
                runs[side].append(self.bench(workload, *flags))
        return runs

    def chosen(self, names: list[str]) -> list[str]:
        return [name for name in names if not self.only or name in self.only]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def rate(runs: list[Run]) -> float:
    """Thousands of exchanges per CPU second."""
    return float(median(run["per_cpu_second"] for run in runs)) / 1000


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|---|" + "--:|" * (len(cells) - 1))


def forwarding(lab: Lab) -> None:
    other = {"Other": ["--connect", lab.other]} if lab.other else {}
    with lab.router() as router:
        sides = {"Floor": ["--floor"], "Hansel": ["--connect", router.uri], **other}
        heading(
            "Workload", *sides, "Share of the floor", *["Hansel / other" for _ in other]
        )
        for workload in lab.chosen(RATES):
            lab.fill(workload, 2 * DEFAULT_CAPACITY, *sides["Hansel"])
            rates = [rate(runs) for runs in lab.interleave(workload, sides).values()]
            floor, hansel, *others = rates
            ratios = [
                f"{hansel / floor:.0%}",
                *[f"{hansel / theirs:.0f}" for theirs in others],
            ]
            row(f"`{workload}`", *[f"{figure:.1f}" for figure in rates], *ratios)
        heading("Median and 99th percentile, µs", *sides)
        for workload in lab.chosen(["udp-latency", "unix-latency"]):
            times = [
                [median(run["rtt_us"][key] for run in runs) for key in ["p50", "p99"]]
                for runs in lab.interleave(workload, sides).values()
            ]
            row(f"`{workload}`", *[f"{usual:.0f}; {slow:.0f}" for usual, slow in times])


@contextmanager
def chain(lab: Lab, key: str, setting: str) -> Iterator[list[str]]:
    """Three peers in a row with full stores, as the flags of `hansel bench`."""
    with ExitStack() as stack:
        routers: list[Router] = []
        for _ in range(3):
            uplink = [
                f'neighbor=[{{uri="udp://127.0.0.1:{up.port}"}}]' for up in routers[-1:]
            ]
            started = lab.router(setting, f"domain.key_file={key}", *uplink)
            routers.append(stack.enter_context(started))
        flags = ["--connect", routers[-1].uri, "--producer", routers[0].uri]
        flags += [f"--pid={router.pid}" for router in routers]
        lab.fill("unix-miss", 4 * DEFAULT_CAPACITY, *flags)
        yield flags


def schemes(lab: Lab) -> None:
    heading("Scheme", "Its rate", "`lce` beside it", "Share")
    with tempfile.TemporaryDirectory() as folder:
        key = f"{folder}/key"
        subprocess.run([lab.hansel, "keygen", key], check=True, capture_output=True)
        with chain(lab, key, SCHEMES["lce"]) as plain:
            for scheme in lab.chosen(list(SCHEMES)[1:]):
                with chain(lab, key, SCHEMES[scheme]) as flags:
                    runs = lab.interleave("unix-miss", {scheme: flags, "lce": plain})
                own, lce = map(rate, runs.values())
                row(f"`{scheme}`", f"{own:.0f}", f"{lce:.0f}", f"{own / lce:.0%}")


def tables(lab: Lab) -> None:
    with lab.router() as usual, lab.router("cache.capacity=1000000") as large:
        time.sleep(1)
        before = usual.cpu_seconds()
        time.sleep(5)
        share = (usual.cpu_seconds() - before) / 5
        print(f"\nIdle: {usual.memory_mib():.1f} MiB and {share:.3%} of a core.")
        heading("`cache.capacity`", "Packets, MiB", "Resident, MiB", "Ratio")
        with lab.router("cache.capacity=256MiB") as by_bytes:
            for capacity, router in {
                "65536": usual,
                "1000000": large,
                "256MiB": by_bytes,
            }.items():
                lab.fill("unix-miss", 1_200_000, "--connect", router.uri)
                command = [lab.hansel, "status", "--json", "--connect", router.uri]
                stored = (
                    json.loads(subprocess.check_output(command))["cache"]["bytes"]
                    / 2**20
                )
                used = router.memory_mib()
                row(
                    f"`{capacity}`",
                    f"{stored:.1f}",
                    f"{used:.1f}",
                    f"{used / stored:.2f}",
                )
        sides = {"usual": ["--connect", usual.uri]}
        sides["large"] = ["--connect", large.uri, "--routes=100000"]
        plain, loaded = map(rate, lab.interleave("unix-miss", sides).values())
        print(
            f"\n1,000,000 packets and 100,000 routes: {loaded / plain:.0%} of the usual rate."
        )


PARTS: dict[str, Callable[[Lab], None]] = {
    "forwarding": forwarding,
    "schemes": schemes,
    "tables": tables,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--hansel", default="target/release/hansel", help="the binary")
    parser.add_argument(
        "--other", metavar="URI", help="a running forwarder, pinned to CPU 1"
    )
    parser.add_argument(
        "--only", nargs="+", metavar="NAME", help="some workloads or schemes"
    )
    parser.add_argument("--seconds", type=float, default=1, help="the length of a run")
    parser.add_argument(
        "--rounds", type=int, default=5, help="the runs behind each median"
    )
    args = vars(parser.parse_args())
    PARTS[args.pop("part")](Lab(**args))


if __name__ == "__main__":
    main()
