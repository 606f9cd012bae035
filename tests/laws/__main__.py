"""The long mode: python -m tests.laws --studies 2000 --processes 2

Each study that breaks a law is shrunk, and written out as a recipe with its tables.
"""

import argparse
import gc
import multiprocessing
import os
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

# The processes fill the cores, and spare threads of linear algebra would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.laws.checks import CHECKS
from tests.laws.studies import generate
from tests.laws.trial import breaks_alike, law_of, shrink, try_laws


def try_seed(seed, options):
    study, start = generate(seed), time.perf_counter()
    verdict = try_laws(study, further=options.further, only=options.only)
    seconds = time.perf_counter() - start
    reports = []
    for name, message in verdict.broken.items():
        small = study if options.whole else shrink(study, breaks_alike(name, message))
        recipe = small.write(options.out / f"{seed}-{name.replace(' ', '_')}")
        features = ", ".join(sorted(small.features))
        reports.append(f"Seed {seed}, law {law_of(name)}, {name} ({features})\n{recipe}\n{message}")
    return seed, verdict.held, reports, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first study's seed")
    parser.add_argument("--seeds", type=int, nargs="+", help="these studies instead")
    parser.add_argument("--further", type=int, default=1, help="checks with a second run, a study")
    parser.add_argument("--only", nargs="+", choices=CHECKS, metavar="CHECK", help="just these")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--whole", action="store_true", help="do not shrink what fails")
    parser.add_argument("--verbose", action="store_true", help="give each study a line")
    parser.add_argument("--out", type=Path, default=Path("broken-laws"))
    options = parser.parse_args()
    seeds = options.seeds or range(options.first, options.first + options.studies)
    held, failures = Counter(), 0
    # Otherwise each full collection of garbage walks every imported library.
    gc.freeze()
    with multiprocessing.Pool(options.processes) as pool:
        trials = pool.imap_unordered(partial(try_seed, options=options), seeds)
        for seed, names, reports, seconds in trials:
            held.update(names)
            failures += len(reports)
            if options.verbose:
                print(f"{seed}: {seconds:.1f} s, held: {', '.join(names)}", flush=True)
            for report in reports:
                print(report, end="\n\n", flush=True)
    for name in sorted(held, key=law_of):
        print(f"law {law_of(name):2}  {held[name]:5}  {name}")
    print(f"{len(seeds)} studies, {held.total()} checks held, {failures} broken")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
