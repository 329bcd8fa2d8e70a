"""Runs the papers' experiments, and renews the tables and the plots of docs/papers.md."""

import argparse
import importlib
import json
import os
import re
import time
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# Each is a module with run(data) -> results, table(results) -> rows, and perhaps plot(results).
EXPERIMENTS = ('ellipse', 'condensation', 'prediction', 'convergence', 'munder', 'prior_gain')
PAGE = ROOT / 'docs' / 'papers.md'
VERSION = 1


def main() -> None:
    """Run the experiments that the command line names, or all."""
    parser = argparse.ArgumentParser(prog='python -m benchmarks.papers', description=__doc__)
    add = parser.add_argument
    add('names', nargs='*', metavar='NAME', help=f'any of {", ".join(EXPERIMENTS)}; all if none')
    data = os.environ.get('PEDTRACK_DATA', ROOT.parent / 'shared' / 'data')
    add('--data', type=Path, default=data, help='the real recordings (or set PEDTRACK_DATA)')
    add('--out', type=Path, default=ROOT / 'out' / 'papers', help='for the numbers, as JSON')
    add('--reuse', action='store_true', help='take the numbers in --out, where there are any')
    args = parser.parse_args()
    if unknown := set(args.names) - set(EXPERIMENTS):
        parser.error(f'no experiment is called {", ".join(sorted(unknown))}')
    data = args.data if args.data.is_dir() else None
    if data is None:
        print(f'{args.data} is missing, so only the simulated parts are run, into {args.out}.')
    images = PAGE.parent / 'images' if data else args.out
    for folder in (args.out, images):
        folder.mkdir(parents=True, exist_ok=True)
    # One thread, so that CPU time means something. The libraries read this as they are imported.
    os.environ.update(OMP_NUM_THREADS='1', OPENBLAS_NUM_THREADS='1')
    importlib.import_module('cv2').setNumThreads(1)

    for name in args.names or EXPERIMENTS:
        experiment, file = (
            importlib.import_module(f'{__package__}.{name}'),
            args.out / f'{name}.json',
        )
        print(f'\n## {experiment.__doc__.splitlines()[0]}\n', flush=True)
        if not (args.reuse and file.is_file()):
            started = time.process_time()
            record = {'version': VERSION, 'results': experiment.run(data)}
            file.write_text(json.dumps(record | {'cpu_s': round(time.process_time() - started)}))
        record = json.loads(file.read_text())
        if not record['results']:
            print('Skipped: it needs the real recordings.')
            continue
        tables = markdown(experiment.table(record['results']))
        print(tables)
        if data:
            marked = f'(?s)(<!-- {name} -->).*?(<!-- end -->)'
            PAGE.write_text(re.sub(marked, rf'\1\n{tables}\n\2', PAGE.read_text()))
        if hasattr(experiment, 'plot'):
            experiment.plot(record['results']).savefig(images / f'papers_{name}.png')
        print(f'\n{record["cpu_s"]} s of CPU')


def markdown(rows: Iterable[list]) -> str:
    """Return tables, which empty rows part and whose first rows are their heads."""
    tables = []
    for head, *body in (list(group) for filled, group in groupby(rows, bool) if filled):
        lines = (' | '.join(map(str, row)) for row in [head, ['---'] * len(head), *body])
        tables.append('\n'.join(f'| {line} |' for line in lines))
    return '\n\n'.join(tables)


if __name__ == '__main__':
    main()
