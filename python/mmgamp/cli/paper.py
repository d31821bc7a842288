"""Redraw the five figures of Bellili, Sohrabi and Yu (arXiv 1903.02077), with `auto` added.

It also sets each of the paper's numerical claims beside the measured value. The setting is the
paper's: 64×64, 4 clusters of 10 subpaths, Gaussian pilots, and the noise level learned.
Run it again to resume after a kill.

examples:
  gr-mmgamp paper -o paper
  gr-mmgamp paper --trials 10 -o quick
"""

import argparse

from ..experiments.paper_claims import claims_table
from ..experiments.paper_setting import paper_plan
from ..experiments.study import run_study
from ..experiments.summary import write_summary
from ..files.atomic import atomic_write
from .study_options import add_study_arguments, resumable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser, "paper", trials=500)


def run(args: argparse.Namespace) -> int:
    from ..experiments.curves import save_figure
    from ..experiments.paper_figures import FIGURES, paper_figures

    with resumable(args, ["summary.csv", "claims.md", *FIGURES]) as options:
        points = run_study(paper_plan(args.seed), **options)
    write_summary(args.output / "summary.csv", points)
    figures = paper_figures(points, args.seed)
    for name, figure in figures.items():
        save_figure(figure, args.output / name)
    claims = claims_table(points, args.seed)
    with atomic_write(args.output / "claims.md", "w") as file:
        file.write(claims + "\n")
    print(claims)
    print(f"\nWrote {', '.join(figures)}, claims.md and summary.csv in {args.output}")
    return 0
