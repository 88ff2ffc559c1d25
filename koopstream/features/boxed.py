"""How a feature treats the periodic box: the options `periodic=` and `whole=`."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..errors import check_choice
from ..molecules.periodic import Floats, Molecules
from ..molecules.structure import Structure
from ..molecules.whole import Assembly, Unwrapper, with_solute_together
from .definition import Featurizer

Periodic = bool | Literal["whole"]


def as_periodic(value: Any) -> Periodic:
    value = bool(value) if isinstance(value, np.bool_) else value
    check_choice("periodic", value, (True, False, "whole"))
    return value


class BoxedFeaturizer(Featurizer):
    """Measures vectors between atoms by the minimum image, as stored, or within whole molecules.

    Attributes:
        measured: The ascending atoms that `measure` takes. `atoms` adds those that make them whole.
        ends: For each feature, a row of atoms. It lies within one molecule if they do. None if the atoms
            are bonded, so that no box could fold the feature.
    """

    dtype = np.dtype(np.float32)
    ends: NDArray[np.int64] | None

    def __init__(
        self,
        structure: Structure,
        measured: NDArray[np.int64],
        periodic: Periodic,
        together: Sequence[Assembly] | None = None,
    ) -> None:
        """With `together`, even an empty one, molecules are made whole for the minimum image too."""
        self.measured = self.atoms = measured
        self.periodic = periodic
        self._molecules = structure.molecules[measured] if periodic == "whole" else None
        self._unwrap = None
        if periodic == "whole" or (periodic and together is not None):
            self._unwrap = Unwrapper(structure, measured, together or ())
            self.atoms = self._unwrap.atoms
        self.cost = 50.0 if self._unwrap is None else 50 + 5.0 * len(self.atoms)

    def __call__(self, xyz: Floats, box: Floats | None) -> Floats:
        whole = xyz if self._unwrap is None else self._unwrap(xyz, box)
        return self.measure(whole, box if self.periodic else None, self._molecules)

    @abstractmethod
    def measure(self, xyz: Floats, box: Floats | None, molecules: Molecules) -> Floats:
        """The features from the (frames, len(measured), 3) positions."""

    def _resolved_box(self) -> dict[str, Any]:
        """What `resolved` must add so that another program can make the same molecules whole."""
        resolved: dict[str, Any] = {}
        if self._unwrap is not None:
            resolved["links"] = self.atoms[self._unwrap.links].tolist()
        if self._molecules is not None:
            resolved["molecules"] = np.column_stack([self.measured, self._molecules]).tolist()
        return resolved


class WholeFeaturizer(Featurizer):
    """Gives another featurizer whole molecules."""

    def __init__(self, inner: Featurizer, structure: Structure) -> None:
        self._inner, self._unwrap = inner, with_solute_together(structure, inner.atoms)
        self.names, self.dtype, self.atoms = inner.names, inner.dtype, self._unwrap.atoms
        self.cost = inner.cost + 5.0 * len(self.atoms)

    def __call__(self, xyz: Floats, box: Floats | None) -> NDArray:
        return self._inner(self._unwrap(xyz, box), box)
