"""Solves seeded problems whose V is known, and prints how many converged and how far off they are."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import chain
from multiprocessing import get_context

import yaml

from soak import automatic, invariances, trust
from soak.families import FAMILIES, generate
from soak.measuring import measure_named
from soak.report import Item, line, report

TRUST_SCALES = (0.5, 1, 2)

Name = tuple[str, int]  # a family and a seed


def main(arguments: list[str] | None = None) -> None:
    options = _parser().parse_args(arguments)
    if options.show:
        family, seed = options.show
        config = generate(family, seed or 0).refined(options.scale).config
        print(yaml.safe_dump(config, sort_keys=False, default_flow_style=None, width=110), end="")
        return
    problems = [
        (family, number)
        for family, seed in options.names or [(family, None) for family in FAMILIES]
        for number in (range(options.first, options.first + options.count) if seed is None else [seed])
    ]
    if options.trust:
        tasks = [partial(trust.judge_named, scale=options.scale * scale) for scale in TRUST_SCALES]
        _survey(tasks, problems, options, trust.line, trust.report)
    elif options.invariances:
        changes = [partial(invariances.changes_named, scale=options.scale)]
        _survey(changes, problems, options, invariances.line, invariances.report)
    elif options.accuracy:
        searches = [partial(automatic.search_named, accuracy=options.accuracy)]
        _survey(searches, problems, options, automatic.line, automatic.report)
    else:
        _survey([partial(measure_named, scale=options.scale)], problems, options, line, report)


def _survey(
    tasks: Sequence[Callable[[Name], list[Item]]],
    problems: list[Name],
    options: argparse.Namespace,
    describe: Callable[[Item], str],
    summarise: Callable[[Sequence[Item]], str],
) -> None:
    items = []
    for task in tasks:
        for item in chain.from_iterable(_run(task, problems, options.workers)):
            items.append(item)
            if options.verbose:
                print(describe(item), flush=True)
    print(summarise(items))


def _run(task: Callable[[Name], list[Item]], problems: list[Name], workers: int) -> Iterator[list[Item]]:
    if workers == 1:
        yield from map(task, problems)
        return
    with ProcessPoolExecutor(workers, mp_context=get_context("spawn")) as pool:
        yield from pool.map(task, problems)


def _name(text: str) -> tuple[str, int | None]:
    family, dash, seed = text.partition("-")
    if family not in FAMILIES or (dash and not seed.isdecimal()):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not FAMILY or FAMILY-SEED. Choose from {', '.join(FAMILIES)}."
        )
    return family, int(seed) if dash else None


def _positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    def positive(text: str) -> float:
        if not 0 < (number := kind(text)) < float("inf"):
            raise argparse.ArgumentTypeError(f"{text} is not a positive number.")
        return number

    return positive


def _parser() -> argparse.ArgumentParser:
    families = [f"  {name:<16}{str(family.__doc__).splitlines()[0]}" for name, family in FAMILIES.items()]
    parser = argparse.ArgumentParser(
        prog="python -m soak",
        description=__doc__,
        epilog="\n".join(["families:", *families]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("names", nargs="*", type=_name, metavar="NAME", help="a family, or one problem such as orbits-3")
    add("--count", type=_positive(int), default=15, help="problems from each family (default: %(default)s)")
    add("--first", type=int, default=0, help="the first seed (default: %(default)s)")
    add("--scale", type=_positive(float), default=1, help="multiplies the points of each axis")
    add("--workers", type=_positive(int), default=1, help="processes, each with one thread")
    add("--verbose", action="store_true", help="print a line for each problem")
    add("--show", type=_name, metavar="NAME", help="print this problem's YAML, and solve nothing")
    mode = parser.add_mutually_exclusive_group().add_argument
    mode("--trust", action="store_true", help="judge the error bars and `verify`, on coarse and fine grids")
    mode("--invariances", action="store_true", help="change each problem in ways that must leave V as it is")
    mode("--accuracy", type=_positive(float), help="ask for this accuracy in place of a grid")
    return parser


if __name__ == "__main__":
    main()
