"""How a function of the library is declared, and how its arguments are checked."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from interp.errors import Trap
from jitvm.host.library.host import Host
from jitvm.host.library.values import Opaque

KINDS = {"string": bytes, "number": float, "value": object}

Handler = TypeVar("Handler", bound=Callable[..., Any])


class Service(NamedTuple):
    """`usage` is as in the manual: "fs.open(string[, string])". With no parameters, arguments are ignored."""

    usage: str
    kinds: list[type]
    required: int
    capability: str | None
    handler: Callable[..., Any]

    def call(self, host: Host, receiver: int, arguments: list[Any]) -> Any:
        name = self.usage.partition("(")[0]
        if self.capability:
            host.require(self.capability, name)
        kinds = self.kinds + self.kinds[-1:] * len(arguments) if "..." in self.usage else self.kinds
        if not kinds:
            arguments = []
        if not self.required <= len(arguments) <= len(kinds) or not all(map(isinstance, arguments, kinds)):
            raise Trap(f"bad argument: the call must be {self.usage}")
        return self.handler(host, *([Opaque(receiver)] if name.startswith("file.") else []), *arguments)


SERVICES: dict[str, Service] = {}


def service(usage: str, needs: str | None = None) -> Callable[[Handler], Handler]:
    def register(handler: Handler) -> Handler:
        name, _, parameters = usage.partition("(")
        kinds: list[type] = [KINDS[word] for word in re.findall(r"\w+", parameters)]
        required = len(re.findall(r"\w+", parameters.partition("[")[0]))
        SERVICES[name] = Service(usage, kinds, required, needs, handler)
        return handler

    return register
