"""A verification as a short table."""

import math

from hjbpi.solution.display import Display, give_or_take
from hjbpi.solution.wording import point
from hjbpi.verification.records import Verification


def describe_total(cost: float | None, error: float = 0.0) -> str:
    return "-" if cost is None else "unfinished" if math.isnan(cost) else give_or_take(cost, error)


def display_verification(verification: Verification) -> Display:
    rows = [
        [
            point(start.state),
            "trusted" if start.trusted else "NOT trusted",
            give_or_take(start.value, start.error_estimate),
            describe_total(start.closed_loop_cost, start.standard_error),
            "yes" if start.reached else "no",
        ]
        for start in verification.starts
    ]
    failures = [
        f"At {point(start.state)}: {failure.reason} {failure.remedy}"
        for start in verification.starts
        for failure in start.failures
    ]
    answers = [f"{question} {answer}" for question, answer in verification.answers.items()]
    header = ["start", "verdict", "V", "closed loop", "arrives"]
    return Display(f"Verification: {verification.tally}", header, rows, failures, answers)
