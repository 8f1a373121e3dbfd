"""Which solvers the everyday commands import, as Python's own import log has it."""

from benchmarks.figures import Figure, Sizes, check
from benchmarks.rig import running_rig
from tests.support import run

_SOLVERS = {"cvxpy", "scipy", "highspy", "ecos", "clarabel"}


def measure(sizes: Sizes) -> list[Figure]:
    found: set[str] = set()
    with running_rig(sizes.cars) as rig:
        status = ["status", rig.config_file, "--timeout-s", 30]
        for arguments in (["--help"], ["check", rig.config_file], status):
            done = run("controller", *arguments, PYTHONPROFILEIMPORTTIME="1")
            check(done.returncode == 0, f"`ampherd {arguments[0]}` exited {done.returncode}")
            modules = (line.rpartition("|")[2].strip() for line in done.stderr.splitlines())
            packages = {module.partition(".")[0] for module in modules}
            check("typer" in packages, "Python logged no imports")
            found |= packages & _SOLVERS
    measure = "Solvers imported by `ampherd --help`, `check` and `status`"
    return [Figure(measure, len(found), detail=", ".join(sorted(found)), at_most=0)]
