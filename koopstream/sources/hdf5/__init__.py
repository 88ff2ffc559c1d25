"""HDF5 feature stores. Their readers, and h5py with them, are imported at their first use."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"store": ["from_dataset", "own_kind", "scan"]}
)
