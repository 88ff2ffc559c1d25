"""The folder of a study. It may also hold files of the user's, and those are never touched."""

import json
import os
from pathlib import Path

from ..errors import InputError, check_type, listing
from ..kinetics.extraction import extract
from ..runtime.atomic import replacing
from ..solvers.states import LETTERS
from ..storage.results import save
from ..study.study import Study
from .page import page
from .swap import replacing_study


def write_report(study: Study, folder: str | os.PathLike[str]) -> Path:
    """Write report.html, summary.json, the models and, for MD input, the structures of a study.

    An earlier study in the folder is replaced in one step, once all new files are complete. A file that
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
    with replacing_study(Path(folder)) as draft:
        for name in "model", "states", "smooth":
            if result := getattr(study, name):
                save(result, draft / f"{name}.h5")
        texts = {"summary.json": json.dumps(study.summary(), indent=1)}
        texts["report.html"] = page(study, _write_structures(study, draft))
        for name, text in texts.items():
            with replacing(draft / name) as file:
                file.write(text.encode(errors="replace"))
    return Path(folder, "report.html")


def _write_structures(study: Study, draft: Path) -> str:
    """Gives a sentence for the report."""
    places = dict(enumerate(study.states.representatives, 1)) if study.states else {}
    named = {f"state{number}.pdb": place for number, place in places.items()}
    named |= {
        f"state{name}.pdb": each.representative for name, each in zip(LETTERS, study.one_way, strict=False)
    }
    if not named:
        return ""
    try:
        for name, place in named.items():
            extract(study.data, [place], draft / name, whole=True)
        for number, place in enumerate(() if study.restarts is None else study.restarts, 1):
            extract(study.data, [place], draft / "restarts" / f"restart{number}.pdb")
    except InputError as error:  # Tables and arrays hold no atoms.
        return f"There are no structures: {error}"
    return f"Typical structures are in {listing(named, 4)}. Those for new runs are in restarts/."
