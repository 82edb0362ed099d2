"""Where compiled code is kept between runs, and what it is keyed on."""

import atexit
import hashlib
import os
import re
import secrets
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent
_DIGEST_BYTES = 32
_IMPORT = re.compile(rb"^\s*from (bayeshom[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _scratch() -> Path:
    """A folder of this process alone: machine code is never loaded from a shared place."""
    folder = tempfile.mkdtemp(prefix="bayeshom-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _home() -> Path:
    return Path(os.path.expanduser("~"))


@cache
def cache_folder() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    candidates = [
        *([Path(chosen) / "bayeshom"] if chosen else []),
        _PACKAGE / "__pycache__" / "compiled",
        Path(os.environ.get("XDG_CACHE_HOME") or _home() / ".cache") / "bayeshom" / "compiled",
    ]
    return next(filter(_is_writable, candidates), None) or _scratch()


def write_cached(path: Path, content: bytes) -> None:
    """The content, then its digest. A file that cannot be written only costs time later."""
    unfinished = path.with_name(f".{secrets.token_hex(8)}")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            unfinished.write_bytes(content + hashlib.sha256(content).digest())
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)


def read_cached(path: Path) -> bytes | None:
    """None if the file is absent or damaged."""
    try:
        saved = path.read_bytes()
    except OSError:
        return None
    content = saved[:-_DIGEST_BYTES]
    digest = saved[-_DIGEST_BYTES:]
    return content if hashlib.sha256(content).digest() == digest else None


def redirect_libraries() -> None:
    """Without a writable home, give the libraries another cache before they are imported."""
    if _home().is_dir() and os.access(_home(), os.W_OK):
        return
    folder = cache_folder()
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    os.environ.setdefault("NUMBA_CACHE_DIR", str(folder / "numba"))
    os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
    if "compiledir" not in flags:
        own = f'base_compiledir="{folder / "pytensor"}"'
        os.environ["PYTENSOR_FLAGS"] = f"{flags},{own}" if flags else own


@cache
def _source(module: str) -> bytes | None:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    files = (path.with_suffix(".py"), path / "__init__.py")
    return next((file.read_bytes() for file in files if file.is_file()), None)


@cache
def source_digest(module: str) -> str:
    """Changes with a module's source, and with that of every module of ours that it imports."""
    sources = dict[str, bytes]()
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources and (source := _source(name)) is not None:
            sources[name] = source
            for parent, names in _IMPORT.findall(source):
                children = (b"%s.%s" % (parent, word) for word in re.findall(rb"\w+", names))
                pending += [found.decode() for found in (parent, *children)]
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()[:20]


@cache
def package_digest() -> str:
    """Changes with any of the package's source."""
    source = b"".join(path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    return hashlib.sha256(source).hexdigest()[:20]
