"""The release. The add-on and the backend each carry a copy of the core, and compare theirs."""

from collections.abc import Mapping

from .errors import PetError

VERSION = "0.2.0"
ADDON_VERSION_VARIABLE = "NEURALPETS_ADDON_VERSION"  # set by the add-on for the backend that it starts
_UNANNOUNCED_VERSION = "0.1.0"  # the only backend that does not announce its version


def require_same_version(addon: str, backend: str) -> None:
    if addon != backend:
        raise PetError(
            f"The backend is of another release ({backend}) than the add-on ({addon}). "
            "Press Update Backend in the add-on's preferences."
        )


def require_backend_version(first_record: Mapping[str, object]) -> None:
    """For the add-on, with the first line of JSON on the backend's stderr."""
    require_same_version(VERSION, str(first_record.get("backend_version", _UNANNOUNCED_VERSION)))
