"""Text and TOML files, however they were saved."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import chardet

from bayeshom.errors import InputError, check_limit

FORMAT = 1  # of plans, files of density dependence and published.toml

# A table has too few letters to tell one code page from another. Digits are the same in all.
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def read_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the name and the folder.")
    try:
        check_limit("bytes in a file", path.stat().st_size, str(path))
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def read_text(path: Path) -> str:
    """The file's text with plain line ends."""
    raw = read_bytes(path)
    found = chardet.detect(raw, include_encodings=_ENCODINGS, max_bytes=len(raw) + 1)
    text = raw.decode(found["encoding"] or "utf-8", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as CSV (UTF-8) or as .xlsx.")
    text = re.sub("\r+\n|\r", "\n", text)
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\x1a]", "", text))


def without_comment(line: str) -> str:
    """In a file of words between spaces, a # inside a name, as in `Trawl#1`, is text."""
    return re.sub(r"(^|\s)([-+\d.,eE]*)#.*", r"\1\2", line)


def read_toml(path: Path) -> dict[str, Any]:
    """A settings file without its format number, which is checked."""
    return without_format(toml_of(read_text(path), str(path)), str(path))


def toml_of(text: str, where: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{where}: not valid TOML: {error}. Correct that line.") from None


def without_format(content: dict[str, Any], where: str) -> dict[str, Any]:
    take_format(content, where, FORMAT)
    return content


def take_format(content: dict[str, Any], where: str, newest: int) -> int:
    """Remove the format number and give it. A file without one has the first format."""
    version = content.pop("format", 1)
    if isinstance(version, str):
        raise InputError(f"{where}: format is a number. Write format = {newest}, without quotes.")
    if version not in range(1, newest + 1):
        raise InputError(
            f"{where}: format {version!r} is not the format {newest} that this release reads. "
            "Upgrade bayeshom."
        )
    return int(version)


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML where it parses, otherwise plain text."""
    if re.fullmatch(r"[-\d.,eE\[\] ]+", text):
        text = re.sub(r"(?<![\d.])\.(?=\d)", "0.", text)  # TOML has no .5
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Turn {"a.b": 1} into {"a": {"b": 1}}."""
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        inner = [other for other in flat if other.startswith(f"{key}.")]
        if inner and not isinstance(value, bool | Mapping):
            raise InputError(f"'{key}' and '{inner[0]}' cannot both be given. Remove one.")
        *parents, last = key.split(".")
        for parent in reversed(parents):
            value = {last: value}
            last = parent
        nested = merge(nested, {last: value})
    return nested


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay changes over base, table by table. `false` removes a table, list or text."""
    merged = dict(base)
    for key, value in changes.items():
        if isinstance(merged.get(key), Mapping) and isinstance(value, Mapping):
            merged[key] = merge(merged[key], value)
        elif isinstance(merged.get(key), Mapping | str | list) and value is False:
            del merged[key]
        else:
            merged[key] = value
    return merged
