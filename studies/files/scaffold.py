"""A new study, from the example that ships with a model."""

from importlib.resources import files
from pathlib import Path

from kaburi.inference.errors import InputError
from kaburi.models import check_model
from kaburi.studies.files.writing import write_together


def new(model: str, folder: str | Path) -> Path:
    """Write a model's example study and its data, as ``kaburi new`` does.

    Parameters
    ----------
    model
        The model's name; or that, a hyphen and the name of another of its examples.
    folder
        Where to write. No file that differs is overwritten.

    Returns
    -------
    Path
        The study file.

    Examples
    --------
    >>> from kaburi.models import MODELS
    >>> new(next(iter(MODELS)), "pier").as_posix()
    'pier/study.toml'
    """
    folder = Path(folder)
    name, _, variant = model.partition("-")
    example = files("kaburi.models") / check_model(name) / f"example_{variant}".removesuffix("_")
    if not (files("kaburi.models") / name).is_dir():
        raise InputError(f'the {name} model ships no example. Write a study.toml with model = "{name}".')
    if not example.is_dir():
        raise InputError(f"the {name} model has no example '{variant}'. Use '{name}' alone.")
    contents = {file.name: file.read_bytes() for file in example.iterdir() if file.is_file()}
    for name, content in contents.items():
        path = folder / name
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path} already exists and would be overwritten. Choose another folder.")
    write_together(folder, contents)
    return folder / "study.toml"
