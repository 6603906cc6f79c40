"""Writes docs/gallery.md and docs/gallery/. With names of configs, it draws only those again."""

import sys

import hjbpi
from hjbpi.storage.atomic import write_text
from reproduce.experiments import ROOT
from reproduce.gallery.exhibits import EXHIBITS, PAGE, PICTURES, compose_page
from reproduce.gallery.pictures import draw, write_small
from reproduce.gallery.swing_up import draw_swing_up


def main(chosen: list[str]) -> None:
    if unknown := [name for name in chosen if name not in EXHIBITS]:
        sys.exit(f"The gallery has no {', '.join(unknown)}. Choose from {', '.join(EXHIBITS)}.")
    for name in chosen or EXHIBITS:
        solution = hjbpi.solve(ROOT / "configs" / f"{name}.yaml")
        write_small(draw(EXHIBITS[name], solution), PICTURES / f"{name}.png")
        if name == "pendulum":
            write_small(draw_swing_up(solution), PICTURES / "swing_up.png", dots_per_inch=150)
        print(f"Drew {name}.", *(f"Warning: {warning}" for warning in solution.warnings), flush=True)
    write_text(PAGE, compose_page())
    print(f"Wrote {PAGE.relative_to(ROOT)}")


if __name__ == "__main__":
    main(sys.argv[1:])
