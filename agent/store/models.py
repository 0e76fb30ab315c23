"""Model files. Only the worker imports this, and it loads only from the agent's own directory."""

import os
import warnings
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import joblib

from agent import __version__

T = TypeVar("T")


class UnusableModelError(Exception):
    pass


def save_candidate(model: object, folder: Path) -> Path:
    """Under a name of its own. Only the holder of the lock makes it the model."""
    path = folder / f"candidate-{os.getpid()}"
    path.touch(0o600)
    try:
        joblib.dump((_versions(), model), path, compress=3)  # compression brings a checksum
    except OSError:
        path.unlink()
        raise
    return path


def load(path: Path, kind: type[T]) -> T:
    facts = path.lstat()
    # Loading a pickle runs code, so it must be one that only we can have written.
    if path.is_symlink() or facts.st_uid not in (0, os.geteuid()) or facts.st_mode & 0o022:
        raise UnusableModelError("is a link, or could have been written by another user")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            versions, model = joblib.load(path)
    except MemoryError:
        raise
    except Exception:  # a damaged pickle can raise anything
        raise UnusableModelError("is damaged") from None
    if versions != _versions() or not isinstance(model, kind):
        raise UnusableModelError("was made by another version of Sunahead or scikit-learn")
    return model


def _versions() -> dict[str, str]:
    return {"sunahead": __version__, "scikit-learn": version("scikit-learn")}
