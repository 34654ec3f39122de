"""What a call has been through, for its result's summary."""

from typing import NamedTuple


class Route(NamedTuple):
    steps: tuple[str, ...] = ()  # in plain words, in the order in which they first ran
    again: int | None = 0  # how many problems the first attempt left to later ones, if that is known


class Engine(str):
    """An engine's name that carries the route, through the callers that only pass that name on."""

    route: Route


class Trail:
    """Collects one call's route. Trials on a sample, and a search's relaxations, leave none."""

    __slots__ = ("again", "steps")

    def __init__(self, steps: tuple[str, ...] = ()) -> None:
        self.steps, self.again = list(steps), 0

    def on(self, name: str) -> Engine:
        engine = Engine(name)
        steps = dict.fromkeys(self.steps + ["HiGHS"] * (name == "highs"))
        engine.route = Route(tuple(steps) or ("as given",), self.again)
        return engine
