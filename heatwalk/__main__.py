"""`python -m heatwalk`: solve the paper's two examples, and draw its figures."""

import argparse
from pathlib import Path

from heatwalk import paper, solve
from heatwalk.paper.examples import HALF_BALL_AT_ONE
from heatwalk.support.messages import with_error


def main() -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser(prog="python -m heatwalk", description=__doc__)
    parser.add_argument(
        "--out", type=Path, default="heatwalk-figures", help="folder for the figures (%(default)s)"
    )
    out = parser.parse_args().out
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out must be a folder that can be written: {error}")

    row = "{:<11}{:<17}{:<6}{:<27}{}".format
    print(row("example", "x", "t", "u, 95% interval", "reference"))
    center = (0.5, 0.5, 0.5)
    cases = [
        ("cube", paper.cube(), center, t, f"{paper.cube_exact(t, center):.7g} (exact series)")
        for t in (0.05, 0.1)
    ]
    cases += [
        ("half ball", paper.half_ball(), (0.5, 0, 0), 1, f"{HALF_BALL_AT_ONE} (finite elements)")
    ]
    for name, problem, x, t, reference in cases:
        u = solve(problem, x, t, n=200_000, rng=0)
        estimate = with_error(float(u.mean), float(u.interval()[1] - u.mean))
        print(row(name, str(x), t, estimate, reference), flush=True)

    for which in paper.FIGURES:
        name = f"figure-{which:02}.png" if isinstance(which, int) else f"extra-{which}.png"
        paper.figure(which).savefig(out / name, dpi=200)
    print(f"Wrote {len(paper.FIGURES)} figures to {out.resolve()}")


if __name__ == "__main__":
    main()
