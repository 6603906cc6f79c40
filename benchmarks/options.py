"""Two puts, against QuantLib's finite differences. Its own formulas give the true prices."""

import time
from collections.abc import Callable
from typing import Any

import hjbpi
from benchmarks.races import Rows, Run, race

PUT = {"time": 1, "reward": "max(K - S, 0)"}


def american_put() -> Rows:
    import QuantLib as ql

    today, rates = market(0.06)
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(40)), *rates[::-1], volatility)
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 40), ql.AmericanExercise(today, today + 365)
    )
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    price = option.NPV()

    def config(cells: int) -> dict[str, Any]:
        return {
            "parameters": {"K": 40},
            "dynamics": {"S": "0.06*S"},
            "noise": {"S": "0.2*S"},
            "discount": 0.06,
            "final": PUT,
            "stopping": {"reward": PUT["reward"]},
            "grid": {"S": {"range": [0, 100], "points": cells + 1}},
        }

    figure = race(
        lambda: [
            run_peer(option, lambda n: ql.FdBlackScholesVanillaEngine(process, 2 * n, n), n, price)
            for n in (400, 600, 800)
        ],
        lambda: [run_hjbpi(config, n, [40], price) for n in (90, 120, 150)],
        1e-4,
        turns=9,
    )
    yield "American put, time to an error of 1e-4, against QuantLib", figure


def heston_put() -> Rows:
    import QuantLib as ql

    today, rates = market(0.03)
    model = ql.HestonModel(
        ql.HestonProcess(*rates, ql.QuoteHandle(ql.SimpleQuote(100)), 0.04, 2, 0.04, 0.3, -0.7)
    )
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), ql.EuropeanExercise(today + 365))
    option.setPricingEngine(ql.AnalyticHestonEngine(model))
    price = option.NPV()

    def config(cells: int) -> dict[str, Any]:
        return {
            "parameters": {"K": 100},
            "dynamics": {"S": "0.03*S", "v": "2*(0.04 - v)"},
            "noise": {"S": {"W1": "sqrt(v)*S"}, "v": {"W1": "-0.7*0.3*sqrt(v)", "W2": "0.3*sqrt(0.51*v)"}},
            "discount": 0.03,
            "final": PUT,
            "grid": {
                "S": {"range": [0, 300], "points": 2 * cells + 1, "uniform_in": "asinh((S - 100)/20)"},
                "v": {"range": [0, 0.5], "points": cells + 1, "uniform_in": "asinh(v/0.05)"},
            },
        }

    figure = race(
        lambda: [
            run_peer(option, lambda n: ql.FdHestonVanillaEngine(model, n, 2 * n, n), n, price)
            for n in (40, 60, 80)
        ],
        lambda: [run_hjbpi(config, n, [100, 0.04], price) for n in (20, 30, 40)],
        5e-5,
        turns=9,
    )
    yield "Heston put, time to an error of 5e-5, against QuantLib", figure


def market(rate: float) -> tuple[Any, list[Any]]:
    """Today, and the curves of the interest and of the dividends."""
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    return today, [
        ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual365Fixed())) for each in (rate, 0)
    ]


def run_peer(option: Any, engine: Callable[[int], Any], size: int, price: float) -> Run:
    option.setPricingEngine(engine(size))
    began = time.perf_counter()
    error = abs(option.NPV() / price - 1)
    return Run(size, time.perf_counter() - began, error)


def run_hjbpi(config: Callable[[int], dict[str, Any]], size: int, state: list[float], price: float) -> Run:
    solution = hjbpi.solve(config(size), estimate=False)
    return Run(size, solution.seconds, abs(solution.value(state) / price - 1))
