"""The names that the command line needs before anything heavy is imported."""

from enum import StrEnum


class Policy(StrEnum):
    CONTROLLER = "controller"
    STATED_NOTHING = "stated-nothing"
    CONTINUOUS = "continuous"
    BASELINE = "baseline"
    LEAST_LAXITY = "least-laxity"
    HINDSIGHT = "hindsight"

    @property
    def is_ours(self) -> bool:
        return self in (Policy.CONTROLLER, Policy.STATED_NOTHING, Policy.CONTINUOUS)

    @property
    def label(self) -> str:
        return _LABELS[self]


_LABELS = {
    Policy.CONTROLLER: "Ampherd",
    Policy.STATED_NOTHING: "Ampherd, nothing stated",
    Policy.CONTINUOUS: "Ampherd at any rate",
    Policy.BASELINE: "Unregulated",
    Policy.LEAST_LAXITY: "Least laxity first",
    Policy.HINDSIGHT: "Hindsight",
}


class Heard(StrEnum):
    """What a policy is told when a car plugs in."""

    TRUTH = "truth"
    STATED = "stated"
    STATED_DEPARTURE = "stated-departure"
    NOTHING = "stated-nothing"


class Half(StrEnum):
    """Of a panel's weeks."""

    TUNING = "tuning"
    PUBLISHED = "published"
