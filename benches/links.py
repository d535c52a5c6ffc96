#!/usr/bin/env python3
"""Fetches a file over a path with loss, delay and a bottleneck, and prints the goodput in Mbit/s.

Two routers stand in network namespaces of their own, with an IP router between them and an MTU of
1500. That needs root, iproute2 and nftables. The script fails if a copy differs from the file.
"""

import argparse
import filecmp
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from statistics import median

NEAR, FAR = "10.0.1.1", "10.0.2.1"
# For each pair of routers: whether they have a domain key, and the near one's neighbour options.
PAIRS = {
    "peers": (True, ""),
    "peers-unreliable": (True, "reliable = false"),
    "neighbours": (False, ""),
    "neighbours-reliable": (False, "reliable = true"),
    "nfd": (False, ""),
    "nfd-reliable": (False, "reliable = true"),
}
DROPS = {
    "nothing": "",
    "fragments": "ip frag-off & 0x3fff != 0 drop",
    "large": "meta length > 1400 drop",
}
NFD_CONFIG = """
log {{ default_level WARN }}
face_system {{
  general {{ enable_congestion_marking yes }}
  unix {{ path {socket} }}
  udp {{
    port 6363
    mcast no
  }}
}}
authorizations {{
  authorize {{
    certfile any
    privileges {{
      faces ""
      fib ""
      strategy-choice ""
    }}
  }}
}}
rib {{ localhost_security {{ trust-anchor {{ type any }} }} }}
"""


def wait_until(what: str, holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + 20
    while not holds():
        if time.monotonic() > deadline:
            raise SystemExit(f"waited in vain for {what}")
        time.sleep(0.05)


class Host:
    """A network namespace that vanishes with its processes."""

    def __init__(self, stack: ExitStack, folder: Path, name: str) -> None:
        self.stack, self.folder, self.name = stack, folder, name
        self.socket = folder / f"{name}.sock"
        self.env = os.environ | {
            "NDN_CLIENT_TRANSPORT": f"unix://{self.socket}",
            "HOME": str(folder),
        }
        self.enter: list[str] = []
        self.pid = self.start("unshare", "--net", "sleep", "infinity")
        own = os.readlink("/proc/self/ns/net")
        wait_until(name, lambda: os.readlink(f"/proc/{self.pid}/ns/net") != own)
        self.enter = ["nsenter", f"--target={self.pid}", "--net"]

    def start(self, *words: object) -> int:
        log = self.stack.enter_context((self.folder / "log").open("a"))
        command = [*self.enter, *map(str, words)]
        process = subprocess.Popen(command, env=self.env, stdout=log, stderr=log)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process.pid

    def run(self, *words: object) -> str:
        command = [*self.enter, *map(str, words)]
        done = subprocess.run(
            command, env=self.env, capture_output=True, text=True, check=False
        )
        if done.returncode:
            raise SystemExit(f"{' '.join(command)}: {done.stderr}")
        return done.stdout

    def sh(self, script: str) -> None:
        self.run("sh", "-ec", script)

    def router(self, hansel: str, settings: str) -> None:
        config = self.folder / f"{self.name}.toml"
        config.write_text(
            f"router.name = '{self.name}'\n"
            f"listen = {{ unix = '{self.socket}', udp = '0.0.0.0:6363', tcp = [] }}\n"
            + settings
        )
        self.start(hansel, "run", "--config", config)
        wait_until("a router", self.socket.exists)

    def nfd(self, is_reliable: bool) -> None:
        config = self.folder / "nfd.conf"
        config.write_text(NFD_CONFIG.format(socket=self.socket))
        self.start("nfd", "--config", config)
        wait_until("NFD", self.socket.exists)
        time.sleep(1)
        options = f"mtu 1472 reliability {'on' if is_reliable else 'off'}"
        self.sh(f"nfdc face create udp://{NEAR} persistency permanent {options}")


def join(
    near: Host, middle: Host, far: Host, args: argparse.Namespace, loss: float
) -> None:
    middle.sh("echo 1 > /proc/sys/net/ipv4/ip_forward")
    for number, host in enumerate([near, far], 1):
        middle.sh(
            f"ip link add {host.name} type veth peer name wan netns {host.pid}\n"
            f"ip address add 10.0.{number}.2/24 dev {host.name}\n"
            f"ip link set {host.name} up"
        )
        # Without offload, datagrams are lost one by one, as on a wire.
        host.sh(
            f"ip address add 10.0.{number}.1/24 dev wan\n"
            "ip link set wan gso_max_segs 1 up; ip link set lo up\n"
            f"ip route add default via 10.0.{number}.2"
        )
        if args.rate:
            shape = f"rate {args.rate}mbit burst 64k latency {args.queue}ms"
            middle.sh(f"tc qdisc add dev {host.name} root tbf {shape}")
    random = f"numgen random mod 10000 < {round(loss * 100)} drop" if loss else ""
    rules = f"type filter hook forward priority 0\n{DROPS[args.drop]}\n{random}\n"
    middle.run("nft", f"table ip path {{ chain forward {{ {rules} }}\n}}")


def goodput(args: argparse.Namespace, file: Path, pair: str, loss: float) -> float:
    has_key, options = PAIRS[pair]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        near, middle, far = (Host(stack, folder, it) for it in ["near", "mid", "far"])
        join(near, middle, far, args, loss)
        near.run(args.hansel, "keygen", folder / "key")
        domain = "domain.key_file = 'key'\n" if has_key else ""
        if pair.startswith("nfd"):
            far.nfd(is_reliable=bool(options))
        else:
            far.router(args.far or args.hansel, domain)
        neighbor = f"uri = 'udp://{FAR}'\ndelay = '{args.round_trip / 2}ms'\n{options}"
        near.router(args.hansel, f"{domain}[[neighbor]]\nroutes = '/'\n{neighbor}")
        far.start(args.hansel, "serve", "/file", file)
        wait_until("the file", lambda: "/file" in far.run(args.hansel, "route"))
        if has_key:
            wait_until("a peer", lambda: "/file" in near.run(args.hansel, "route"))

        start = time.monotonic()
        near.run(args.hansel, "get", "/file", "-o", folder / "copy")
        seconds = time.monotonic() - start
        if not filecmp.cmp(file, folder / "copy", shallow=False):
            raise SystemExit("the copy differs from the file")
        if args.verbose:
            report(args.hansel, [near] if pair.startswith("nfd") else [near, far])
            print(middle.run("tc", "-s", "qdisc", "show", "dev", "near"))
        return file.stat().st_size * 8 / seconds / 1e6


def report(hansel: str, hosts: list[Host]) -> None:
    for host in hosts:
        status = json.loads(host.run(hansel, "status", "--json"))
        print(host.name, {key: n for key, n in status["drops"].items() if n})
        print(*(face for face in status["faces"] if not face["local"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("pairs", nargs="*", help=f"of {', '.join(PAIRS)}; NFD is taken from the PATH")
    add("--hansel", default="target/release/hansel")
    add("--far", help="another build of Hansel for the producer's router")
    add("--megabytes", type=int, default=200)
    add("--loss", type=float, nargs="+", default=[0, 1, 5], help="percent, each way")
    add("--rate", type=int, default=100, help="Mbit/s, or 0 for no bottleneck")
    add("--queue", type=int, default=40, help="ms that the bottleneck holds")
    add("--round-trip", type=float, default=40, help="ms")
    add("--drop", choices=DROPS, default="nothing", help="what else the path drops")
    add("--rounds", type=int, default=1)
    add("--verbose", action="store_true", help="also print each router's counters")
    args = parser.parse_args()
    if unknown := set(args.pairs) - set(PAIRS):
        parser.error(f"no such pair: {', '.join(unknown)}")

    with tempfile.NamedTemporaryFile() as file:
        for _ in range(args.megabytes):
            file.write(os.urandom(1_000_000))
        file.flush()
        print("| Routers |", " | ".join(f"{loss:g}% loss" for loss in args.loss), "|")
        print("|---|" + "--:|" * len(args.loss))
        for pair in args.pairs or [pair for pair in PAIRS if "nfd" not in pair]:
            rates = [
                median(
                    goodput(args, Path(file.name), pair, loss)
                    for _ in range(args.rounds)
                )
                for loss in args.loss
            ]
            cells = " | ".join(f"{rate:.0f}" for rate in rates)
            print(f"| `{pair}` | {cells} |", flush=True)


if __name__ == "__main__":
    main()
