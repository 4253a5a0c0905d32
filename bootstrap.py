"""Set Occamlab up in .venv, with the versions in constraints.txt, and run a job.

python bootstrap.py demo [OPTIONS]   run the demo; options go to `occamlab demo`
python bootstrap.py test [OPTIONS]   run all the tests; options go to pytest
python bootstrap.py test --quick     run a subset, in under three minutes
python bootstrap.py lint             run ruff, mypy and import-linter
python bootstrap.py install [EXTRA]  only install, with extras such as sbi, sbml and cluster
"""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
# Opentrons' simulator checks the protocols that Occamlab writes. It needs an older NumPy.
OPENTRONS = "opentrons==9.0.0"
# A worker for each core. A file's tests stay together, since they share fixtures and compiled code.
WORKERS = ("-n", "logical", "--maxprocesses", "4", "--dist", "loadfile", "--no-loadscope-reorder")
# These compile little, train nothing, and start few processes.
QUICK_TESTS = (
    "campaign",
    "cli/test_files.py",
    "data",
    "drivers/exports",
    "lab",
    "likelihood",
    "protocols",
    "released/test_surface.py",
    "rounds/ingest/test_ingest.py",
    "rounds/test_rounds.py",
    "store",
    "verdict",
)


def call(*command: "str | Path", folder: "Path | None" = ROOT) -> None:
    """Run a command, and exit with its code if it fails."""
    if code := subprocess.call(command, cwd=folder):
        raise SystemExit(code)


def environment(name: str, *requirements: str) -> Path:
    """Give the scripts folder of a venv with ``requirements``. pip runs only after a change."""
    home = ROOT / name
    scripts = home / ("Scripts" if os.name == "nt" else "bin")
    pins = [(ROOT / file).read_bytes() for file in ("pyproject.toml", "constraints.txt")]
    digest = hashlib.sha256(repr((ROOT, requirements, pins)).encode()).hexdigest()
    stamp = home / f"installed-{digest[:16]}"
    if not stamp.exists():
        print(f"Installing into {name}; this takes a minute or two.", file=sys.stderr)
        if not any(scripts.glob("pip*")):
            venv.create(home, with_pip=True, symlinks=os.name != "nt")
        call(scripts / "python", "-m", "pip", "install", "--quiet", *requirements)
        stamp.touch()
    return scripts


def project(extra: str = "") -> Path:
    """Install Occamlab in .venv with the pinned versions, and give the scripts folder."""
    return environment(".venv", "--constraint", "constraints.txt", "--editable", f".{extra}")


def install_opentrons() -> None:
    """Install Opentrons' simulator in a venv of its own. Only CI fails if that cannot be done."""
    try:
        environment(".venv-opentrons", "--only-binary=numpy", OPENTRONS)
    except SystemExit:
        if os.environ.get("CI"):
            raise
        shutil.rmtree(ROOT / ".venv-opentrons")
        print(f"{OPENTRONS} did not install on this Python; its tests skip.", file=sys.stderr)


def test(options: "list[str]") -> None:
    """Run all the tests, or with ``--quick`` among the options only the quick ones."""
    if "--quick" in options:
        options.remove("--quick")
        options += [f"tests/{path}" for path in QUICK_TESTS]
    else:
        install_opentrons()
    scripts = project("[test]")
    # Many tests start a process, and the workers already keep every core busy.
    call(scripts / "python", "-m", "compileall", "-q", "controller", "drivers", "protocols")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    call(scripts / "pytest", *WORKERS, *options)


def main() -> None:
    """Run the job that the command line names."""
    if sys.version_info < (3, 11):  # noqa: UP036 - this file runs before anything is checked
        raise SystemExit(f"Occamlab needs Python 3.11 or later, not {sys.version.split()[0]}.")
    job, options = "".join(sys.argv[1:2]), sys.argv[2:]
    if job == "demo":
        call(project() / "occamlab", "demo", *options, folder=None)
    elif job == "test":
        test(options)
    elif job == "lint":
        scripts = project("[lint]")
        call(scripts / "ruff", "check", ".")
        call(scripts / "ruff", "format", "--check", ".")
        call(scripts / "mypy")
        call(scripts / "lint-imports")
    elif job == "install":
        scripts = project(f"[{','.join(options)}]" if options else "")
        print(f"Installed. The command is {scripts / 'occamlab'}")
    else:
        raise SystemExit(__doc__)


if __name__ == "__main__":
    main()
