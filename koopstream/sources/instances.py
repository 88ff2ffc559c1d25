"""Recognising the objects of libraries that koopstream does not import."""

import sys


def is_instance(value: object, package: str, name: str) -> bool:
    """A package that nobody has imported has no instances, so there is no need to import it."""
    return isinstance(value, getattr(sys.modules.get(package), name, ()))
