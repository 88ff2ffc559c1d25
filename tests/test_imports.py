import ast
import subprocess
import sys
from pathlib import Path

import pytest

import koopstream as ks

PACKAGE = Path(ks.__file__).parent
LAYERS = [
    {"errors"},
    {"units"},
    {"runtime"},
    {"provenance", "systems"},
    {"moments"},
    {"molecules"},
    {"features", "basis"},
    {"solvers"},
    {"sources"},
    {"storage"},
    {"engine"},
    {"estimation"},
    {"kinetics", "equilibrium"},
    {"validation"},
    {"study"},
    {"interop", "plots"},
    {"report"},
    {"cli"},
    {"__init__", "__main__"},
]
LEVELS = {name: level for level, names in enumerate(LAYERS) for name in names}


def imported(path):
    """The top-level parts of koopstream that a file imports, anywhere in it."""
    folders = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*folders[: len(folders) + 1 - node.level], *(node.module or "").split(".")]
            yield from {next(filter(None, base), alias.name) for alias in node.names} - {"__version__"}
        elif isinstance(node, ast.Import | ast.ImportFrom):
            modules = (
                [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
            )
            assert not any(module.startswith("koopstream") for module in modules), (
                f"{path}: import relatively"
            )


def test_imports_point_downward():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        upward += [
            f"{path}: {name}" for name in imported(path) if name != own and LEVELS[name] >= LEVELS[own]
        ]
    assert not upward


def test_sources_know_no_statistics():
    assert not {name for path in (PACKAGE / "sources").rglob("*.py") for name in imported(path)} & {
        "moments",
        "solvers",
    }


def test_every_public_name_resolves():
    assert all(getattr(ks, name) is not None for name in ks.__all__)
    with pytest.raises(AttributeError, match="no attribute 'tica'"):
        _ = ks.tica


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("from koopstream.cli.parser import build_parser; build_parser().format_help()", "numpy"),
        (
            "import koopstream as ks; ks.fit, ks.plots, ks.interop, ks.features",
            "mdtraj matplotlib sklearn deeptime distributed pandas",
        ),
        (
            "import koopstream.cli.commands",
            "scipy.sparse scipy.special h5py tqdm koopstream.study koopstream.plots koopstream.validation",
        ),
        (
            "from koopstream.runtime.late import postpone_numpy_tools; postpone_numpy_tools(); "
            "import koopstream.cli.commands, numpy; numpy.testing.assert_equal(1, 1)",
            "numpy.f2py",
        ),
    ],
)
def test_heavy_imports_are_lazy(code, absent):
    check = f"{code}; import sys; print(sorted(set({absent.split()}) & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", check], capture_output=True, text=True).stdout == "[]\n"
