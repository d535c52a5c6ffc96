#!/usr/bin/env python3
"""Types the commands of a page's `console` blocks into one shell, and compares what they print.

Numbers may differ. A reader types slowly, so a command is repeated until the routers have caught up.
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PATIENCE = 60
END = "end of the command, with status "


def steps(page: str) -> list[tuple[str, str]]:
    """Each command with its output. A here-document belongs to its command."""
    blocks = re.findall(r"^```console\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    step = r"^\$ ([^\n]*<<EOF\n.*?^EOF|[^\n]*)\n(.*?)(?=^\$ |\Z)"
    return [
        found
        for block in blocks
        for found in re.findall(step, block, re.MULTILINE | re.DOTALL)
    ]


def shape(output: str) -> list[str]:
    return re.sub(r"\d[\d.]*( (B|KiB|MiB|GiB)\b)?", "0", output).split()


def type_in(shell: subprocess.Popen[str], command: str) -> tuple[str, bool]:
    assert shell.stdin and shell.stdout
    print(f"{command}\necho {END}$?", file=shell.stdin, flush=True)
    output = ""
    while END not in output:
        output += shell.stdout.readline() or sys.exit("the shell has ended")
    output, status = output.split(END)
    return output, int(status) == 0


def check(shell: subprocess.Popen[str], command: str, expected: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while True:
        output, succeeded = type_in(shell, command)
        is_error = expected.startswith("hansel: ")
        if shape(output) == shape(expected) and succeeded != is_error:
            return print(f"$ {command}\n{output}", end="")
        if time.monotonic() > deadline:
            sys.exit(f"$ {command}\n{output}but the page says:\n{expected}")
        time.sleep(0.5)


def main() -> None:
    page, binary = (Path(argument).resolve() for argument in sys.argv[1:])
    commands = steps(page.read_text()) or sys.exit(f"{page} has no commands")
    with tempfile.TemporaryDirectory() as home:
        shell = subprocess.Popen(
            ["bash"],
            cwd=home,
            env={"HOME": home, "PATH": f"{binary.parent}:{os.environ['PATH']}"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )
        try:
            for command, expected in commands:
                check(shell, command, expected)
        finally:
            os.killpg(shell.pid, signal.SIGKILL)


if __name__ == "__main__":
    main()
