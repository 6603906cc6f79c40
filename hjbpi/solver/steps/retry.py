"""A second try at high order, once a solve that stalled has converged with some nodes at first order."""

from itertools import islice

from hjbpi.solver.iterate import Iterate
from hjbpi.solver.monitor import Monitor
from hjbpi.solver.policy_iteration import iterate_policies
from hjbpi.solver.records import SolverOptions
from hjbpi.solver.steps.newton import NewtonSteps

MOST_STEPS = 60


def retry_at_high_order(iterate: Iterate, options: SolverOptions, monitor: Monitor, budget: int) -> None:
    """A stall may be due to the way taken, and this start is far closer. A try that fails leaves no trace.

    `budget` is the length that the monitor's history may reach.
    """
    equation, value, control = iterate.equation, iterate.value.copy(), iterate.policy.control.copy()
    monitor.state = lambda: {"value": value}
    report, history = monitor.preparing("second try at high order", equation.grid), []
    steps = NewtonSteps(iterate, options.dt)
    most = min(MOST_STEPS, budget - len(monitor.history))
    for iteration in islice(iterate_policies(iterate, steps, options.tolerance), most):
        report(iteration)
        history.append(iteration)
        if steps.stalls or steps.has_penalty:
            break
        if iteration.residual <= options.tolerance:
            monitor.history += history
            return
    iterate.equation, iterate.value[:], iterate.policy.control[:] = equation, value, control
    iterate.improve()
