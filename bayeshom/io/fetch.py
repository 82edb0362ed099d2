"""Third-party data files: where they are kept, and the only code that uses the network."""

import hashlib
import os
from pathlib import Path, PurePosixPath

from bayeshom.errors import InputError
from bayeshom.io.text import read_bytes


def data_folder() -> Path:
    if folder := os.environ.get("BAYESHOM_DATA"):
        return Path(folder).expanduser()
    import pooch

    return Path(pooch.os_cache("bayeshom")) / "data"


def in_data_folder(file: str) -> Path:
    name = PurePosixPath(file.replace("\\", "/"))
    if name.is_absolute() or ".." in name.parts or ":" in file:
        raise InputError(f"'{file}': a downloaded file needs a name inside the data folder.")
    return data_folder() / name


def _matches(path: Path, sha256: str) -> bool:
    return hashlib.sha256(read_bytes(path)).hexdigest() == sha256.lower()


def locate(file: str, sha256: str, model: str) -> Path:
    """A file that has been fetched, checked against its checksum."""
    path = in_data_folder(file)
    if not path.is_file():
        raise InputError(
            f"{path} is missing: it is third-party data, which bayeshom does not ship. Run "
            f"`bayeshom fetch {model}`, or set BAYESHOM_DATA to a folder that has {file}."
        )
    if not _matches(path, sha256):
        raise InputError(
            f"{path} does not match its SHA-256 checksum. Move it away and run `bayeshom fetch "
            f"{model}`; to edit data, work on a copy made by `bayeshom init`."
        )
    return path


def download(file: str, url: str, sha256: str) -> Path:
    """Fetch a file unless it is there. Pooch moves it into place only once its checksum holds."""
    import pooch

    path = in_data_folder(file)
    if path.is_file():
        if _matches(path, sha256):
            return path
        raise InputError(f"{path} does not match its SHA-256 checksum. Move it away, then fetch.")
    if not url.startswith(("https://", "http://")):
        raise InputError(f"{url}: only http and https addresses can be fetched.")
    logger = pooch.get_logger()
    usual_level = logger.level
    logger.setLevel("WARNING")
    try:
        pooch.retrieve(url, f"sha256:{sha256}", fname=path.name, path=path.parent)
    except ValueError:
        raise InputError(
            f"{url}: the download does not match its SHA-256 checksum, so nothing was kept. "
            "Try again; if it persists, the file has changed at its source."
        ) from None
    except OSError as error:
        raise InputError(
            f"{url}: the download failed ({type(error).__name__}) and nothing was kept. Try "
            f"again, or put the file at {path} yourself."
        ) from None
    finally:
        logger.setLevel(usual_level)
    return path
