"""Run a `usvnet` command, and write the CPU seconds of each stage of a study, and its peak memory, to a JSON file.

python benchmarks/study_stages.py TIMES.json study SHEET ...
"""

import json
import resource
import sys
import time
from importlib import import_module
from pathlib import Path

from usvnet.cli import main
from usvnet.cli.process import tune_process

START_UP, REST, ALL, PEAK = "Start-up", "The rest", "All", "Peak memory (MB)"
# Each stage's functions, by the module that calls them.
STAGES = {
    "Sheet and files": ["api.studying.prepare_study"],
    "Detection": ["studies.preparing.detect_rows"],
    "Self-check": ["studies.preparing._update_check"],
    "Types": ["studies.preparing._update_types"],
    "Measures": [f"studies.analysis.{name}" for name in ("time_rows", "study_calls", "summarise", "count_in_bins")],
    "Models": ["studies.analysis._fit"],
    "CSV tables": ["studies.writing.make_tables", "studies.results_folder.write_csv"],
    "Workbook": ["studies.writing.write_workbook"],
    "Figures": ["studies.writing.study_figures", "studies.writing.save_figures"],
    "Report": [
        "studies.writing.findings",
        "studies.writing.methods_paragraph",
        "studies.writing.page_content",
        "studies.writing.write_page",
    ],
}


def time_calls(path, stage, seconds):
    module_name, _, name = path.rpartition(".")
    module = import_module(f"usvnet.{module_name}")
    function = getattr(module, name)

    def timed(*arguments, **keywords):
        start_s = time.process_time()
        try:
            return function(*arguments, **keywords)
        finally:
            seconds[stage] += time.process_time() - start_s

    setattr(module, name, timed)


def run_timed(out):
    tune_process()
    seconds = dict.fromkeys([START_UP, *STAGES], 0.0)
    for stage, paths in STAGES.items():
        for path in paths:
            time_calls(path, stage, seconds)
    seconds[START_UP] = time.process_time()
    try:
        main()
    finally:
        all_s, peak = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        seconds |= {REST: all_s - sum(seconds.values()), ALL: all_s}
        out.write_text(json.dumps(seconds | {PEAK: peak / (1e6 if sys.platform == "darwin" else 1e3)}))


if __name__ == "__main__":
    run_timed(Path(sys.argv.pop(1)))
