"""The state directory: its lock, and replacing files in it safely."""

import fcntl
import os
import pwd
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from agent.core.errors import SunaheadError

MODEL, PREVIOUS_MODEL = "model.joblib", "previous.joblib"


class LockedError(SunaheadError):
    pass


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the one writer. The lock is on the directory itself, so it works on a read-only disk."""
    try:
        if not folder.exists():
            folder.mkdir(parents=True, exist_ok=True)
            folder.chmod(0o711)  # technicians must reach the socket, and nothing else
        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        advice = "Start the service, use sudo, or point service.state_dir at a folder of your own."
        raise SunaheadError(f"Cannot use the state directory {folder}: {error.strerror}. {advice}") from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise LockedError(
                f"Another Sunahead is already running on {folder}. Stop it, or use another service.state_dir."
            ) from None
        with _as_owner(folder):
            for leftover in folder.glob("candidate-*"):
                with suppress(OSError):
                    leftover.unlink()
            yield
    finally:
        os.close(handle)


def replace_durably(source: Path, target: Path) -> None:
    _sync(source)
    source.replace(target)
    _sync(target.parent)


def promote_model(candidate: Path, keep_current: bool) -> None:
    """A power cut between the two steps leaves the previous model, which is then used."""
    folder = candidate.parent
    if keep_current and (folder / MODEL).exists():
        (folder / MODEL).replace(folder / PREVIOUS_MODEL)
    replace_durably(candidate, folder / MODEL)


def roll_back_model(folder: Path) -> None:
    """Swap the two models, so that a rollback can itself be undone."""
    if not (folder / PREVIOUS_MODEL).exists():
        raise SunaheadError("There is no previous model to go back to.")
    promote_model((folder / PREVIOUS_MODEL).rename(folder / "candidate-rollback"), keep_current=True)


@contextmanager
def _as_owner(folder: Path) -> Iterator[None]:
    """Files made by root would be closed to the service afterwards, and its model must never run as root."""
    owner = folder.stat()
    if os.geteuid() != 0 or owner.st_uid == 0:
        yield
        return
    groups, group = os.getgroups(), os.getegid()
    with suppress(KeyError):
        os.initgroups(pwd.getpwuid(owner.st_uid).pw_name, owner.st_gid)
    # Only this process can take root back; a program that it starts cannot.
    os.setresgid(owner.st_gid, owner.st_gid, group)
    os.setresuid(owner.st_uid, owner.st_uid, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)
        os.setresgid(group, group, group)
        os.setgroups(groups)


def _sync(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
