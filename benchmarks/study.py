"""Time `usvnet study`, stage by stage, at a usual size and at ten times that.

    python benchmarks/study.py FOLDER [--only NAME ...]

Each study runs as the command does, in a process of its own and with the defaults, and the first four once more
with nothing changed. Times are CPU seconds. The studies from audio also give their calls types. Their recordings are
short, so that the other stages can be seen; speed.py times detection itself. The rest start from made-up tables of
calls, which can be far larger, and so have no self-check and no types. FOLDER takes 3 GB.
"""

import argparse
import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from study_inputs import SHEET, make_up_study, simulate_study
from study_stages import ALL

FROM_AUDIO = ["--audio", "recordings", "--preset", "pup", "--types", "scattoni"]
FROM_RUN = ["--run", "run", "--no-check", "--compare", "Genotype", "--compare", "Age"]
# The first of each kind is the usual size: the demo's 60 recordings of 3 s; and 120 recordings with 60,000 calls.
STUDIES = {
    "audio": (partial(simulate_study, n_litters=5), FROM_AUDIO),
    "audio x10": (partial(simulate_study, n_litters=50), FROM_AUDIO),
    "tables": (partial(make_up_study, n_pups=40, n_ages=3, n_calls=60_000), FROM_RUN),
    "animals x10": (partial(make_up_study, n_pups=400, n_ages=3, n_calls=600_000), FROM_RUN),
    "ages x10": (partial(make_up_study, n_pups=40, n_ages=30, n_calls=600_000), FROM_RUN),
    "calls x10": (partial(make_up_study, n_pups=40, n_ages=3, n_calls=600_000), FROM_RUN),
    # With three times the pups, so that each genotype has six.
    "genotypes x10": (partial(make_up_study, n_pups=120, n_ages=3, n_calls=60_000, n_genotypes=20), FROM_RUN),
}
RUN_TWICE = list(STUDIES)[:4]


def run_study(folder, flags):
    command = [sys.executable, Path(__file__).absolute().with_name("study_stages.py"), "times.json", "study", SHEET]
    done = subprocess.run([*command, *flags, "-o", "results"], cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads((folder / "times.json").read_text())


def measure(folder, make, flags, twice):
    if not (folder / SHEET).exists():
        shutil.rmtree(folder, ignore_errors=True)
        make(folder)
    shutil.rmtree(folder / "results", ignore_errors=True)
    first = run_study(folder, flags)
    sizes = {f"{name} (MB)": (folder / "results" / name).stat().st_size / 1e6 for name in ("report.html", "study.xlsx")}
    return first | sizes | {"All, second run": run_study(folder, flags)[ALL] if twice else 0}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES), metavar="NAME")
    arguments, columns = parser.parse_args(), {}
    for name in arguments.only:
        folder = arguments.folder / f"study-{name.replace(' ', '-')}"
        columns[name] = measure(folder, *STUDIES[name], twice=name in RUN_TWICE)
        print(f"{name}: {columns[name][ALL]:.0f} s", file=sys.stderr)
    print(f"| | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for row in columns[arguments.only[0]]:
        cells = (f"{own[row]:,.{int(own[row] < 100)}f}" if own[row] else "" for own in columns.values())
        print(f"| {row} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
