"""Fitted state: how it is set, forgotten, pickled and read back."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from inspect import signature
from typing import Any, get_args, get_type_hints

from sklearn.base import BaseEstimator

FORMAT_VERSION = 2
_known_records: dict[type, dict[str, Any]] = {}


class StoredEstimator(BaseEstimator):
    """An estimator that is fitted wholly or not at all, and whose pickles stay plain.

    An attribute that the class annotates with a dataclass is a record. A pickle holds each
    record as a dictionary, under `_state` and beside the format's number. `_reading` says
    how X and y were read, and is plain already.
    """

    _reading: dict[str, Any]

    def _forget(self) -> None:
        """Remove all that a fit has set."""
        records = [*_record_types(type(self)), "_reading"]
        for name in list(vars(self)):
            if name in records or (name.endswith("_") and not name.startswith("_")):
                delattr(self, name)

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Start from an unfitted estimator, and go back to one if the block fails."""
        self._forget()
        try:
            yield
        except BaseException:
            self._forget()
            raise

    def _records_of_format_1(self, attributes: dict[str, Any]) -> dict[str, Any]:
        """The records that stand for the `_state` of a format 1 pickle's attributes."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(super().__getstate__())
        names = [name for name in _record_types(type(self)) if name in attributes]
        records = {name: _plain(attributes.pop(name)) for name in names}
        return attributes | {"_state": {"format": FORMAT_VERSION, **records}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = dict(state)
        stored = attributes.get("_state", {})
        version = stored.get("format", 1)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version} by a newer skel; "
                f"this one reads formats up to {FORMAT_VERSION}. Upgrade skel to open it."
            )
        if version == 1:
            attributes = self._migrated(attributes)
        else:
            for name, kind in _record_types(type(self)).items():
                if name in stored:
                    attributes[name] = _rebuilt(kind, stored[name])
        attributes.pop("_state", None)
        super().__setstate__(attributes)

    def _migrated(self, attributes: dict[str, Any]) -> dict[str, Any]:
        """Format 1 attributes, with records, and with defaults for the options that it lacked."""
        options = signature(type(self)).parameters.values()
        defaults = {each.name: each.default for each in options if each.default is not each.empty}
        records = self._records_of_format_1(attributes) if "_state" in attributes else {}
        return defaults | attributes | records


def _record_types(owner: Any) -> dict[str, Any]:
    """The attributes of a class that hold a dataclass, or else None, and which one."""
    if owner not in _known_records:
        _known_records[owner] = {
            name: kind
            for name, hint in get_type_hints(owner).items()
            for kind in (hint, *get_args(hint))
            if is_dataclass(kind)
        }
    return _known_records[owner]


def _plain(value: Any) -> Any:
    """Like `dataclasses.asdict`, but arrays are not copied, so shared ones stay shared."""
    if not is_dataclass(value):
        return value
    return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}


def _rebuilt(kind: Any, stored: dict[str, Any] | None) -> Any:
    if stored is None:
        return None
    nested = _record_types(kind).items()
    return kind(**stored | {k: _rebuilt(inner, stored[k]) for k, inner in nested if k in stored})
