"""Which metadata an estimator, scorer or splitter has asked scikit-learn to route to it."""

from collections.abc import Iterable, Mapping
from typing import Any

from sklearn import get_config
from sklearn.utils.metadata_routing import MetadataRouter, get_routing_for_object


def requests(consumer: Any, method: str) -> dict[str, Any]:
    """Each argument's request (True, False, None or an alias); none while routing is off."""
    if not get_config()["enable_metadata_routing"]:
        return {}
    routing = get_routing_for_object(consumer)
    return {} if isinstance(routing, MetadataRouter) else getattr(routing, method).requests


def requested_names(consumer: Any, *methods: str) -> set[str]:
    """The names under which it, or anything nested in it, has asked for metadata."""
    return _names(get_routing_for_object(consumer), methods)


def _names(routing: Any, methods: Iterable[str]) -> set[str]:
    if isinstance(routing, MetadataRouter):
        return {name for _, pair in routing for name in _names(pair.router, methods)}
    asked = [item for method in methods for item in getattr(routing, method).requests.items()]
    return {alias if isinstance(alias, str) else name for name, alias in asked if alias}


def routed(
    consumer: Any, method: str, metadata: Mapping[str, Any], offered: Iterable[str] = ()
) -> dict[str, Any]:
    """The arguments for a method: what it requests, and what is `offered` unless it declines."""
    asked = requests(consumer, method)
    arguments = {}
    for name in dict.fromkeys([*offered, *(name for name in asked if asked[name])]):
        value = metadata.get(asked.get(name) or name, metadata.get(name))
        if value is not None and asked.get(name) is not False:
            arguments[name] = value
    return arguments
