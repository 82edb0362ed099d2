"""A copy of a model, with its priors and data, to edit."""

import re
from pathlib import Path

from bayeshom.errors import InputError
from bayeshom.importers.writing import copy_files
from bayeshom.io.data_files import downloads
from bayeshom.io.folder import ModelFolder
from bayeshom.io.text import read_text


def copy_model(model: ModelFolder, folder: Path) -> list[str]:
    copy_files(model.path, folder)
    copy_files(model.priors_folder, folder / "priors")
    text = read_text(model.file)
    notes = []
    for source in downloads(model):
        try:
            copy_files(source.path(model), folder / source.file)
        except InputError:
            notes.append(
                f"{source.file} has not been fetched, so model.toml still names its download."
            )
        else:  # now an ordinary file to edit
            for key, value in (("url", source.url), ("sha256", source.sha256)):
                text = re.sub(rf'^{key} = "{re.escape(str(value))}"\n', "", text, flags=re.M)
    (folder / "model.toml").write_text(text, encoding="utf-8")
    return notes
