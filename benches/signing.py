#!/usr/bin/env python3
"""Times one file from `hansel serve` through a router to `hansel get`, unsigned and with each key.

The runs are interleaved, nothing is cached, and all three programs share the machine's cores.
A second table has the rates of the signatures alone.
"""

import argparse
import json
import os
import resource
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median

UNSIGNED = "unsigned"
KINDS = ["ecdsa", "ed25519", "rsa"]
MIB = 1 << 20


@dataclass
class Run:
    seconds: float
    serve_cpu: float
    get_cpu: float


@contextmanager
def background(command: list[str], greeting: str) -> Iterator[int]:
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            said = process.stderr.readline() if process.stderr else ""
            if greeting not in said:
                raise SystemExit(said)
            yield process.pid
        finally:
            process.terminate()


def cpu_of(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().split(")")[-1].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def transfer(hansel: str, kind: str) -> Run:
    settings = [
        "listen.unix=socket",
        "listen.udp=[]",
        "listen.tcp=[]",
        "log.level=warn",
    ]
    router = [hansel, "run", *(f"--set={setting}" for setting in settings)]
    serve = [hansel, "serve", "/bench/file", "file"]
    get = [hansel, "get", "-q", "/bench/file", "-o", "/dev/null"]
    if kind != UNSIGNED:
        serve += ["--key", f"{kind}.key"]
        get += ["--trust", f"{kind}.cert"]
    with background(router, "listening"), background(serve, "Serving") as server:
        # This waits until the file has been read for its version.
        listing = [hansel, "ls", "/bench/file"]
        subprocess.run(listing, check=True, stdout=subprocess.DEVNULL)
        before = Run(time.monotonic(), cpu_of(server), cpu_of_children())
        subprocess.run(get, check=True)
        return Run(
            time.monotonic() - before.seconds,
            cpu_of(server) - before.serve_cpu,
            cpu_of_children() - before.get_cpu,
        )


def report(runs: dict[str, list[Run]], mib: int) -> None:
    plain = median(run.seconds for run in runs[UNSIGNED])
    print(f"| {mib} MiB | Time | Rate | Of unsigned | CPU of `serve` | CPU of `get` |")
    print("|---|--:|--:|--:|--:|--:|")
    for kind, own in runs.items():
        seconds = median(run.seconds for run in own)
        print(
            f"| {kind} | {seconds:.2f} s | {mib / seconds:.0f} MiB/s | {plain / seconds:.0%}"
            f" | {median(run.serve_cpu for run in own):.2f} s"
            f" | {median(run.get_cpu for run in own):.2f} s |"
        )


def report_signatures(hansel: str) -> None:
    print("\n| One core | Content | Signed per second | Verified per second |")
    print("|---|--:|--:|--:|")
    for size in ["1000", "8000"]:
        command = [hansel, "key", "speed", "--size", size, "--json"]
        for rates in json.loads(subprocess.check_output(command)):
            print(
                f"| {rates['type']} | {size} B | {rates['signed_per_second']:,.0f}"
                f" | {rates['verified_per_second']:,.0f} |"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hansel", type=Path, default="target/release/hansel")
    parser.add_argument("--mib", type=int, default=1024, help="the file's size")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--keys", nargs="+", choices=KINDS, default=KINDS[:2])
    args = parser.parse_args()
    hansel, runs = str(args.hansel.resolve()), defaultdict(list)
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        os.chdir(folder)
        os.environ["NDN_CLIENT_TRANSPORT"] = f"unix://{folder}/socket"
        os.environ["XDG_CACHE_HOME"] = folder
        with open("file", "wb") as file:
            file.writelines(os.urandom(MIB) for _ in range(args.mib))
        for kind in args.keys:
            command = [hansel, "key", "new", "/bench", f"{kind}.key", "--type", kind]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        for kind in [UNSIGNED, *args.keys] * args.rounds:
            runs[kind].append(transfer(hansel, kind))
    report(runs, args.mib)
    report_signatures(hansel)


if __name__ == "__main__":
    main()
