"""The keys that say which network is meant. docs/reference/networks.md describes each."""

from typing import Literal

from scenarios.spec.fields import Name, Positive, Spec


class NetworkSource(Spec):
    source: Name
    max_current_a: Positive | None = None
    slack: Name | None = None
    generators: Literal["static"] | None = None
