"""The parameters and the objective that a run saved in its .par file."""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayeshom.errors import InputError
from bayeshom.io.numbers import parse_number
from bayeshom.io.text import read_text


class Saved(NamedTuple):
    path: Path
    objective: float
    blocks: dict[str, list[np.ndarray]]  # by name, without any number in brackets

    def joined(self, *names: str) -> np.ndarray:
        return np.concatenate([np.zeros(0), *(b for n in names for b in self.blocks.get(n, []))])


def read_saved(path: Path) -> Saved:
    first, *lines = read_text(path).strip().split("\n")
    stated = re.search(r"Objective function value\s*=\s*(\S+)", first)
    objective = parse_number(stated[1]) if stated else None
    cure = "Give the file as Stock Synthesis wrote it, or move it away."
    if objective is None:
        raise InputError(f"{path}, line 1: it has no objective function value. {cure}")
    blocks: dict[str, list[list[float]]] = defaultdict(list)
    block: list[float] = []
    for number, line in enumerate(lines, 2):
        if heading := re.match(r"\s*#\s*(\w+)(\[\d+\])?:", line):
            blocks[heading[1]].append(block := [])
            continue
        for word in line.partition("#")[0].split():
            if (value := parse_number(word)) is None:
                raise InputError(f"{path}, line {number}: '{word}' is not a number. {cure}")
            block.append(value)
    return Saved(path, objective, {name: list(map(np.array, own)) for name, own in blocks.items()})
