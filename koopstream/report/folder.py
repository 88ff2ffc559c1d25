"""The folder of a study. It may also hold files of the user's, and those are never touched."""

import hashlib
import json
import os
import re
import shutil
from pathlib import Path

from ..errors import InputError, ResourceError, check_type, listing
from ..kinetics.extraction import extract
from ..runtime.atomic import replacing
from ..storage.results import save
from ..study.study import Study
from .page import page

_NAMES = re.compile(r"report\.html|summary\.json|(model|states|smooth)\.h5|(state|restarts/restart)\d+\.pdb")
# The hashes of the files that were written here, and the folder in which the next ones are prepared.
_RECORD, _DRAFT = ".koopstream-files", ".koopstream-draft"


def write_report(study: Study, folder: str | os.PathLike[str]) -> Path:
    """Write report.html, summary.json, the models and, for MD input, the structures of a study.

    An earlier study in the folder is replaced, but only once all new files are complete. A file that
    koopstream did not write, or that has been edited since, is never replaced.

    Returns:
        The path of report.html.

    Examples:
        >>> import tempfile
        >>> import koopstream as ks
        >>> study = ks.analyze(ks.systems.double_well().simulate(100, 500, seed=0), lag=10)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ks.write_report(study, folder).name
        'report.html'
    """
    check_type(study, Study, "write_report takes the result of analyze first")
    folder = Path(folder)
    own_files(folder)
    draft = folder / _DRAFT
    try:
        shutil.rmtree(draft, ignore_errors=True)
        (draft / "restarts").mkdir(parents=True)
        for name in "model", "states", "smooth":
            if result := getattr(study, name):
                save(result, draft / f"{name}.h5")
        (draft / "summary.json").write_text(json.dumps(study.summary(), indent=1))
        (draft / "report.html").write_text(page(study, _write_structures(study, draft)), "utf-8", "replace")
        _move_in(draft, folder)
    except OSError as error:
        raise ResourceError(f"{folder} could not be written: {error}. Choose another folder.") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return folder / "report.html"


def own_files(folder: Path) -> dict[str, str]:
    """The hash of each file of an earlier study, by name. Refuses a folder that a study cannot go into."""
    for needed in folder, folder / "restarts":
        nearest = next(each for each in (needed, *needed.absolute().parents) if os.path.lexists(each))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(f"{nearest} is not a folder that can be written to. Choose another folder.")
    found, record = _hashes(folder), folder / _RECORD
    written = record.read_text().split() if record.is_file() else []
    if others := [name for name, value in found.items() if value not in written]:
        raise InputError(
            f"{folder} holds {listing(others)}, which koopstream did not write, or which you have changed. "
            "Nothing was replaced. Move such files, or choose another folder."
        )
    return found


def _hashes(folder: Path) -> dict[str, str]:
    """Those of the files that are named like the files of a study."""
    paths = {
        path.relative_to(folder).as_posix(): path for path in [*folder.glob("*"), *folder.glob("restarts/*")]
    }
    return {
        name: hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
        for name, path in sorted(paths.items())
        if _NAMES.fullmatch(name)
    }


def _write_structures(study: Study, draft: Path) -> str:
    """Gives a sentence for the report."""
    if study.states is None or study.restarts is None:
        return ""
    try:
        for number, place in enumerate(study.states.representatives, 1):
            extract(study.data, [place], draft / f"state{number}.pdb", whole=True)
        for number, place in enumerate(study.restarts, 1):
            extract(study.data, [place], draft / "restarts" / f"restart{number}.pdb")
    except InputError as error:  # Tables and arrays hold no atoms.
        return f"There are no structures: {error}"
    return "Typical structures are in state1.pdb, state2.pdb and so on, and those for new runs in restarts/."


def _move_in(draft: Path, folder: Path) -> None:
    old, new = own_files(folder), _hashes(draft)
    with replacing(folder / _RECORD) as file:
        file.write("\n".join([*old.values(), *new.values()]).encode())

    def move() -> None:
        for name in old.keys() - new.keys():
            (folder / name).unlink(missing_ok=True)
        for name in new:
            if (draft / name).exists():
                (folder / name).parent.mkdir(exist_ok=True)
                os.replace(draft / name, folder / name)

    try:
        move()
    finally:
        move()  # After Ctrl-C or SIGTERM, this finishes the moves, so that two studies never mix.
