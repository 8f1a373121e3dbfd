"""When a problem has lasted long enough to be told, and when it is over."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from controller.model.time import DAY_S, HOUR_S, Now

K = TypeVar("K")

_SHORTEST_CALM_S = 2.0
_CALM_GROWS_BY = 8
_LONGEST_CALM_S = 6 * HOUR_S
# A problem that keeps pausing is told once it has added up to this, and to five delays.
_INTERMITTENT_S = 900.0
_FORGOTTEN_PER_CALM_S = 0.25


@dataclass(slots=True)
class Episode:
    message: str
    began_s: float
    """This and `seen_s` are UTC."""
    seen_s: float
    is_told: bool = False
    repeats: int = 0
    """How often it has come back within a day of being told as over."""
    unbroken_s: float = -math.inf
    summed_s: float = 0.0
    calm_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Transition(Generic[K]):
    key: K
    message: str
    began_s: float
    ended_s: float | None = None
    keeps_returning: bool = False


class AlertTracker(Generic[K]):
    """Each time that a problem returns, it must stay away longer before it counts as over.

    So a device that flaps causes a few messages, however often it does.
    """

    def __init__(self) -> None:
        self._episodes: dict[K, Episode] = {}
        self._updated_s: float | None = None

    def resume(self, key: K, message: str, began_s: float, now: Now, patience_s: float) -> None:
        """An earlier process has told of it. It may take `patience_s` to show again."""
        self._episodes[key] = Episode(message, began_s, now.utc_s, True, calm_s=-patience_s)

    def told(self) -> list[Transition[K]]:
        return [_begin(key, each) for key, each in self._episodes.items() if each.is_told]

    def update(
        self,
        present: Mapping[K, str],
        delay_s: float,
        now: Now,
        is_unknown: Callable[[K], bool] = lambda key: False,
    ) -> list[Transition[K]]:
        """Time stands still for a problem of which nothing can be known at the moment."""
        elapsed_s = 0.0 if self._updated_s is None else now.steady_s - self._updated_s
        self._updated_s = now.steady_s
        for key, message in present.items():
            if key not in self._episodes and not is_unknown(key):
                self._episodes[key] = Episode(message, now.utc_s, now.utc_s)
        transitions = []
        for key, episode in list(self._episodes.items()):
            if is_unknown(key):
                continue
            if key in present:
                if self._has_begun(episode, present[key], delay_s, elapsed_s, now):
                    transitions.append(_begin(key, episode))
            elif self._has_ended(episode, delay_s, elapsed_s):
                transitions.append(
                    Transition(key, episode.message, episode.began_s, episode.seen_s)
                )
            elif not (episode.is_told or episode.summed_s or _is_remembered(episode)):
                del self._episodes[key]
        return transitions

    @staticmethod
    def _has_begun(
        episode: Episode, message: str, delay_s: float, elapsed_s: float, now: Now
    ) -> bool:
        if not episode.is_told:
            episode.message = message
            episode.began_s = episode.began_s if episode.summed_s else now.utc_s
        episode.unbroken_s = max(episode.unbroken_s + elapsed_s, 0.0)
        episode.summed_s += elapsed_s
        episode.seen_s, episode.calm_s = now.utc_s, 0.0
        has_added_up = episode.summed_s >= max(_INTERMITTENT_S, 5 * delay_s)
        if episode.is_told or not (episode.unbroken_s >= delay_s or has_added_up):
            return False
        episode.is_told = True
        return True

    @staticmethod
    def _has_ended(episode: Episode, delay_s: float, elapsed_s: float) -> bool:
        episode.unbroken_s, episode.calm_s = -math.inf, episode.calm_s + elapsed_s
        episode.summed_s = max(episode.summed_s - _FORGOTTEN_PER_CALM_S * elapsed_s, 0.0)
        needed_s = max(delay_s, _SHORTEST_CALM_S) * _CALM_GROWS_BY ** min(episode.repeats, 8)
        if not episode.is_told or episode.calm_s < min(needed_s, _LONGEST_CALM_S):
            return False
        episode.is_told, episode.summed_s, episode.repeats = False, 0.0, episode.repeats + 1
        return True


def _begin(key: K, episode: Episode) -> Transition[K]:
    return Transition(key, episode.message, episode.began_s, keeps_returning=episode.repeats > 0)


def _is_remembered(episode: Episode) -> bool:
    return episode.repeats > 0 and episode.calm_s < DAY_S
