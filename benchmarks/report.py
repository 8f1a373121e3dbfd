"""The table in Markdown, and the machine that it was measured on."""

import os
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from benchmarks.figures import Figure


def describe_machine() -> dict[str, Any]:
    """Call before the run, whose own work would count as load."""
    has_affinity = hasattr(os, "sched_getaffinity")
    return {
        "processor": _processor(),
        "cores": len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9, 1),
        "system": f"{platform.system()} {platform.machine()}",
        "load_before": round(psutil.getloadavg()[0], 2),
        "versions": {
            "Python": platform.python_version(),
            **{name: version(name) for name in ("cvxpy", "highspy", "ecos", "clarabel")},
        },
    }


def stolen_share(since: Any) -> float:
    """The part of the cores' time since `psutil.cpu_times()` that the host gave to others."""
    now = psutil.cpu_times()
    stolen_s = getattr(now, "steal", 0.0) - getattr(since, "steal", 0.0)
    return stolen_s / max(sum(now) - sum(since), 1e-9)


def markdown(machine: dict[str, Any], figures: list[Figure], failures: dict[str, str]) -> str:
    versions = ", ".join(f"{name} {number}" for name, number in machine["versions"].items())
    rows = [
        ["Measure", "Measured", "Target", "Result", "Detail"],
        ["---"] * 5,
        *map(_cells, figures),
        *([name, "", "", "**failed**", cause] for name, cause in failures.items()),
    ]
    return "\n".join(
        [
            f"{machine['processor']}, {machine['cores']} cores, {machine['memory_gb']} GB, "
            f"{machine['system']}; load average {machine['load_before']} before the run. "
            f"{versions}.\n",
            *(f"| {' | '.join(row)} |" for row in rows),
        ]
    )


def _cells(figure: Figure) -> list[str]:
    def amount(value: float) -> str:
        digits = 0 if value == int(value) or abs(value) >= 100 else 2 if abs(value) < 10 else 1
        return f"{value:,.{digits}f} {figure.unit}".strip()

    bounds = {"at least": figure.at_least, "at most": figure.at_most}
    target = "".join(f"{word} {amount(at)}" for word, at in bounds.items() if at is not None)
    result = {True: "met", False: "**missed**", None: ""}[figure.met]
    return [figure.measure, amount(figure.value), target, result, figure.detail]


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    for line in cpuinfo.read_text().splitlines() if cpuinfo.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or "An unnamed processor"
