"""A model's prior sets and ready studies: in its folder, or as a saved fit holds them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayeshom.errors import check_limit, look_up
from bayeshom.io.text import read_text, take_format, toml_of

PRIOR_FORMAT = 2  # of prior files and study files
STUDIES = "studies/"


def is_path(choice: str | Path) -> bool:
    """Whether a prior set or a study is given as a file, and not by its name."""
    return isinstance(choice, Path) or Path(choice).suffix == ".toml" or Path(choice).is_file()


@dataclass(frozen=True)
class PriorFiles:
    origin: str  # their folder, or words that say where they are from
    texts: Mapping[str, str]  # by names such as "default" and "studies/productivity"

    @classmethod
    def read(cls, folder: Path) -> "PriorFiles":
        found = sorted([*folder.glob("[!.]*.toml"), *folder.glob(f"{STUDIES}[!.]*.toml")])
        files = [file for file in found if file.is_file()]
        check_limit("prior files", len(files), str(folder))
        check_limit("bytes of prior files", sum(f.stat().st_size for f in files), str(folder))
        names = [file.relative_to(folder).with_suffix("").as_posix() for file in files]
        return cls(str(folder), dict(zip(names, map(read_text, files), strict=True)))

    def names(self, room: str = "") -> list[str]:
        """Of the prior sets, or of what is in the room STUDIES."""
        own = (name.removeprefix(room) for name in self.texts if name.startswith(room))
        return [name for name in own if "/" not in name]

    def open(
        self, choice: str | Path, what: str, room: str = ""
    ) -> tuple[Path, dict[str, Any], int]:
        """A file's place, for messages, its content and its format."""
        if is_path(choice):
            place = Path(choice)
            text = read_text(Path(choice))
        else:
            name = look_up(what, str(choice), {n: n for n in self.names(room)}, self.origin)
            place = Path(self.origin, f"{room}{name}.toml")
            text = self.texts[room + name]
        content = toml_of(text, str(place))
        return place, content, take_format(content, str(place), PRIOR_FORMAT)

    def to_json(self) -> str:
        return json.dumps({"origin": self.origin, "texts": dict(self.texts)})

    @classmethod
    def from_json(cls, text: str) -> "PriorFiles":
        return cls(**json.loads(text))
