"""Fails if source files import each other, directly or through others.

    circles.py [FOLDER]...    the files within each of these folders of src/ may do so

A path counts against the file that defines the item, so a `mod.rs` that only re-exports is in no
circle. Comments and tests do not count.
"""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Module = tuple[str, ...]

USE = re.compile(r"^\s*(pub(?:\([\w ]+\))? )?use ([^;]+);", re.MULTILINE)
PATH = re.compile(r"(?<![\w:$])\w+(?:::\w+)+")


def expand(tree: str) -> Iterator[Module]:
    """The paths in `a::{b, c::{d, e}}`."""
    stems: list[Module] = [()]
    path: Module = ()
    for token in re.findall(r"\bas \w+|\w+|[{},*]", tree + ","):
        if token == "{":
            stems.append(stems[-1] + path)
        elif token in ",}":
            if path:
                yield tuple(
                    word for word in stems[-1] + path if word not in ("self", "*")
                )
            if token == "}":
                stems.pop()
        elif not token.startswith("as "):
            path += (token,)
            continue
        else:
            continue
        path = ()


class Crate:
    def __init__(self, root: Path) -> None:
        self.files: dict[Module, Path] = {}
        self.code: dict[Module, str] = {}
        for file in sorted(root.rglob("*.rs")):
            if not file.stem.endswith("tests") and file.stem != "main":
                parts = file.relative_to(root).with_suffix("").parts
                module = parts[:-1] if parts[-1] in ("mod", "lib") else parts
                text = re.split(r"#\[cfg\(test\)\]\s+mod \w+ \{", file.read_text())[0]
                self.files[module] = file
                self.code[module] = re.sub(r"//.*|\(in [\w:]+\)", "", text)
        self.names = {
            module: {
                path[-1]: path
                for _, tree in USE.findall(code)
                for path in expand(tree)
                if path
            }
            for module, code in self.code.items()
        }

    def home(self, module: Module, path: Module) -> Module:
        """The module that defines what `path` means in `module`."""
        for at, word in enumerate(path):
            imported = self.names[module].get(word)
            if word == "crate":
                module = ()
            elif word == "super":
                module = module[:-1]
            elif (*module, word) in self.files:
                module = (*module, word)
            elif imported and imported[0] != word:
                return self.home(module, imported + path[at + 1 :])
            else:
                break
        return module

    def imports(self, module: Module) -> set[Module]:
        code = self.code[module]
        paths = [
            path for pub, tree in USE.findall(code) if not pub for path in expand(tree)
        ]
        body = USE.sub("", code)
        paths += [tuple(path.split("::")) for path in PATH.findall(body)]
        paths += [
            (name,) for name in self.names[module] if re.search(rf"\b{name}\b", body)
        ]
        homes = {self.home(module, path) for path in paths} - {module}
        # A file without items of its own was only named on the way to another.
        return {
            home
            for home in homes
            if re.search(r"\b(fn|struct|enum|const)\b", self.code[home])
        }


def main() -> int:
    crate = Crate(Path(__file__).parent.parent / "src")
    graph = {module: crate.imports(module) for module in crate.files}
    for folder in sys.argv[1:]:
        stem = tuple(folder.split("/"))
        within = {module for module in graph if module[: len(stem)] == stem}
        for module in within:
            graph[module] -= within
    found = 0
    while True:
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            circle = error.args[1][::-1]
            print(
                " -> ".join(
                    str(crate.files[module]).split("src/")[-1] for module in circle
                )
            )
            graph[circle[-2]].remove(circle[-1])
            found += 1
        else:
            return min(found, 1)


if __name__ == "__main__":
    sys.exit(main())
