#!/usr/bin/env python3
"""Runs `hansel bench` on real daemons, interleaved, and prints the medians as Markdown tables.

Routers run on CPU 1 and the generator on CPU 0, unless a part says otherwise. All traffic stays on loopback.
"""

import argparse
import json
import os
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
        routing: f"cache.routing={routing}"
        for routing in ["breadcrumbs", "cls", "ccd", "hash"]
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
    def router(self, *settings: str, is_pinned: bool = True) -> Iterator[Router]:
        with tempfile.TemporaryDirectory() as folder:
            port = free_port()
            own = [f"listen.unix={folder}/socket", f"router.name=r{port}"]
            own += [f'listen.{kind}=["127.0.0.1:{port}"]' for kind in ["udp", "tcp"]]
            command = [*["taskset", "-c", "1"] * is_pinned, self.hansel, "run"]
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
def chain(
    lab: Lab, setting: str, length: int = 3, link: str = ""
) -> Iterator[list[str]]:
    """Peers in a row with full stores, as the flags of `hansel bench`."""
    with ExitStack() as stack:
        key = f"{stack.enter_context(tempfile.TemporaryDirectory())}/key"
        subprocess.run([lab.hansel, "keygen", key], check=True, capture_output=True)
        routers: list[Router] = []
        for _ in range(length):
            uplink = [
                f'neighbor=[{{uri="udp://127.0.0.1:{up.port}"{link}}}]'
                for up in routers[-1:]
            ]
            started = lab.router(setting, f"domain.key_file={key}", *uplink)
            routers.append(stack.enter_context(started))
        flags = ["--connect", routers[-1].uri, "--producer", routers[0].uri]
        flags += [f"--pid={router.pid}" for router in routers]
        lab.fill("unix-miss", 4 * DEFAULT_CAPACITY, *flags)
        yield flags


def schemes(lab: Lab) -> None:
    heading("Scheme", "Its rate", "`lce` beside it", "Share")
    with chain(lab, SCHEMES["lce"]) as plain:
        for scheme in lab.chosen(list(SCHEMES)[1:]):
            with chain(lab, SCHEMES[scheme]) as flags:
                runs = lab.interleave("unix-miss", {scheme: flags, "lce": plain})
            own, lce = map(rate, runs.values())
            row(f"`{scheme}`", f"{own:.0f}", f"{lce:.0f}", f"{own / lce:.0%}")


def fragments(lab: Lab) -> None:
    links = {
        "none": "",
        "`mtu = 1472`": ",mtu=1472",
        "that, and `reliable = false`": ",mtu=1472,reliable=false",
    }
    with ExitStack() as stack:
        sides = {
            name: stack.enter_context(chain(lab, SCHEMES["lce"], 2, link))
            for name, link in links.items()
        }
        for flags in sides.values():
            lab.fill("unix-miss-8k", 2 * DEFAULT_CAPACITY, *flags)
        rates = list(map(rate, lab.interleave("unix-miss-8k", sides).values()))
    heading("The link's settings", "MB per CPU second", "Share")
    for name, own in zip(links, rates, strict=True):
        row(name, f"{8 * own:.0f}", f"{own / rates[0]:.0%}")


def workers(lab: Lab) -> None:
    """On one CPU no thread slows another. On both, they also meet in the caches."""
    for is_pinned in [True, False]:
        print("\nAll workers on CPU 1:" if is_pinned else "\nWorkers on any CPU:")
        with ExitStack() as stack:
            routers = {
                count: stack.enter_context(
                    lab.router(f"router.workers={count}", is_pinned=is_pinned)
                )
                for count in [1, 4, 8, 16]
            }
            heading("Workers", "Idle, MiB", "Idle, of a core")
            shares = idle(list(routers.values()))
            for (count, router), share in zip(routers.items(), shares, strict=True):
                row(count, f"{router.memory_mib():.1f}", f"{share:.3%}")
            heading("Pairs", "Files", "Workers", "Busiest, ns", "All, ns", "Shares")
            for pairs, files, most in [(4, 1, 4), (4, 16, 4), (16, 1, 16)]:
                few = {count: own for count, own in routers.items() if count <= most}
                threads(lab, few, pairs, files)


def threads(lab: Lab, routers: dict[int, Router], pairs: int, files: int) -> None:
    """A row for each number of workers, with its times as shares of one worker's."""
    flags = [f"--pairs={pairs}", f"--files={files}"]
    sides = {
        str(count): ["--connect", own.uri, *flags] for count, own in routers.items()
    }
    for side in sides.values():
        lab.fill("tcp-miss", 2 * DEFAULT_CAPACITY, *side)
    runs = lab.interleave("tcp-miss", sides)
    one = 1e6 / rate(runs["1"])
    for name, own in runs.items():
        busiest = 1e9 * median(
            run["threads"][0]["cpu_seconds"] / run["answered"] for run in own
        )
        every = 1e6 / rate(own)
        shares = f"{busiest / one:.2f}; {every / one:.2f}"
        row(pairs, files, name, f"{busiest:.0f}", f"{every:.0f}", shares)


def idle(routers: list[Router]) -> list[float]:
    """Their shares of a core."""
    time.sleep(1)
    before = [router.cpu_seconds() for router in routers]
    time.sleep(5)
    return [
        (router.cpu_seconds() - then) / 5
        for router, then in zip(routers, before, strict=True)
    ]


NGINX = """
daemon off; master_process off; pid pid; error_log log; events {{}}
http {{
    access_log off; sendfile on; proxy_cache_path cache keys_zone=cache:1m;
    proxy_temp_path temp; client_body_temp_path temp; fastcgi_temp_path temp;
    uwsgi_temp_path temp; scgi_temp_path temp;
    server {{ listen 127.0.0.1:{origin}; root .; }}
    server {{
        listen 127.0.0.1:{proxy};
        location / {{
            proxy_pass http://127.0.0.1:{origin};
            proxy_cache cache; proxy_cache_valid 1h;
        }}
    }}
}}
"""


def nginx(lab: Lab) -> None:
    """A cached gibibyte, with nothing pinned. It needs nginx and curl."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with open(folder / "big", "wb") as file:
            file.writelines(os.urandom(1 << 20) for _ in range(1024))
        ports = {"origin": free_port(), "proxy": free_port()}
        (folder / "nginx.conf").write_text(NGINX.format(**ports))
        router = stack.enter_context(lab.router("cache.capacity=2GiB", is_pinned=False))
        for server in [
            ["nginx", "-p", str(folder), "-c", "nginx.conf", "-e", "log"],
            [lab.hansel, "serve", "/big", f"{folder}/big", "--connect", router.uri],
        ]:
            process = subprocess.Popen(server, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.terminate)
        time.sleep(2)
        url = f"http://127.0.0.1:{ports['proxy']}/big"
        clients = {
            "`curl` from nginx": ["curl", "-sf", "--noproxy", "*", url],
            "`hansel get`": [lab.hansel, "get", "-q", "/big", "--connect", router.uri],
        }
        times = defaultdict(list)
        for name, command in [*clients.items()] * (1 + lab.rounds):
            start = time.monotonic()
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            times[name].append(time.monotonic() - start)
    heading("Client", "Seconds", "MiB/s", "Share")
    medians = [median(own[1:]) for own in times.values()]
    for name, seconds in zip(times, medians, strict=True):
        shown = f"{seconds:.2f}", f"{1024 / seconds:.0f}", f"{medians[0] / seconds:.0%}"
        row(name, *shown)


def tables(lab: Lab) -> None:
    with lab.router() as usual, lab.router("cache.capacity=1000000") as large:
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
    "workers": workers,
    "fragments": fragments,
    "nginx": nginx,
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
