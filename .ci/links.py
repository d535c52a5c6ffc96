#!/usr/bin/env python3
"""Checks that every link in the manual under a folder leads to a file in it, and to a heading."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path


def prose(page: Path) -> str:
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


def broken(root: Path, page: Path) -> Iterator[str]:
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = (page.parent / path).resolve() if path else page
        if not (target.exists() and target.is_relative_to(root)):
            yield f"{page.relative_to(root)}: {link}: there is no such file"
        elif anchor and anchor not in anchors(target):
            yield f"{page.relative_to(root)}: {link}: there is no such heading"


def main() -> None:
    root = Path(sys.argv[1]).resolve()
    pages = {root / "README.md", *root.glob("*.md"), *root.glob("docs/*.md")}
    mistakes = [mistake for page in sorted(pages) for mistake in broken(root, page)]
    sys.exit("\n".join(mistakes) or 0)


if __name__ == "__main__":
    main()
