"""deeptime's model, for features of which some are constant or follow from the others."""

import numpy as np
from deeptime.decomposition import CovarianceKoopmanModel
from numpy.typing import NDArray


class RedundantKoopmanModel(CovarianceKoopmanModel):
    """Differs only in the way back from coordinates to features.

    deeptime takes the pseudoinverse of the coefficients V. That is right only if V lies in the range of the
    covariance C, which scaling the features before whitening does not keep. V'C is always right.
    """

    def propagate(self, trajectory: NDArray, components: int | list[int] | None = None) -> NDArray:
        """The expected features one lag later, from all of the coordinates or from some `components`."""
        chosen = np.arange(self.output_dimension) if components is None else np.unique(components)
        modes = self.instantaneous_coefficients[:, chosen].T @ self.cov_00
        return self.forward(trajectory)[..., chosen] @ modes + self.mean_t
