"""Answers to the words that users are likely to try in place of a key."""

from collections.abc import Collection

# The words, a key of the section in which they are meant, and what to say.
_ANSWERS = {
    ("maximize", "maximise", "max", "utility", "profit", "payoff", "benefit"): (
        "reward",
        "To maximise an expression, write it under 'reward', in place of 'cost'.",
    ),
    ("minimize", "minimise", "min", "objective", "running_cost", "stage_cost", "loss", "lagrangian"): (
        "cost",
        "Write the expression under 'cost' to minimise it, or under 'reward' to maximise it.",
    ),
    ("horizon", "t", "time", "final_time", "time_horizon", "t_final", "tf"): (
        "dynamics",
        "For a finite horizon, write final: {time: 2, cost: x^2}. To set only how long simulated runs last, "
        "write 'horizon' under 'simulation'.",
    ),
    ("terminal_cost", "final_cost", "terminal", "terminal_reward", "salvage", "bequest"): (
        "exits",
        "Write what is paid at a given time as final: {time: 2, cost: x^2}, and what is paid on reaching a "
        "region under 'exits'.",
    ),
    ("horizon", "t", "final_time", "t_final", "tf"): ("time", "Write the horizon under 'time'."),
    ("stop", "exercise", "optimal_stopping"): (
        "stopping",
        "If the controller may stop anywhere, write stopping: {cost: 1}. A region that ends the run goes "
        "under 'exits'.",
    ),
    ("opponent", "game", "player", "players", "pursuer", "evader"): (
        "adversary",
        "Write the player who maximises the cost as adversary: {controls: [d]}.",
    ),
    ("regime", "regimes", "modes", "markov", "transitions"): (
        "switching",
        "Write a discrete state as switching: {z: {values: [0, 1], rates: [[0, 2], [3, 0]]}}.",
    ),
    ("target", "targets", "goal", "obstacle", "obstacles"): (
        "exits",
        "Write each region where the run stops under 'exits', as {where: x >= 1, cost: 0}.",
    ),
    ("disturbance", "disturbances", "diffusion", "volatility", "sigma"): (
        "noise",
        "Write random disturbances under 'noise', and worst-case ones as adversary: {controls: [d]}.",
    ),
    ("states", "state", "drift", "equations", "odes", "system", "model"): (
        "dynamics",
        "Write each state with its rate of change under 'dynamics', as x: -x + u.",
    ),
    ("data", "table", "lookup", "lookups", "series", "maps", "csv"): (
        "tables",
        "Write measured data as tables: {price: {file: prices.csv, inputs: [hour], output: price}}.",
    ),
    ("inputs", "actions"): ("controls", "List their names under 'controls'."),
    ("constants", "params", "calibration"): ("parameters", "Write named numbers under 'parameters'."),
    ("auxiliary", "auxiliaries", "variables", "functions", "expressions", "let"): (
        "definitions",
        "Write named expressions under 'definitions'.",
    ),
    ("rho", "lambda", "discount_rate"): (
        "discount",
        "Write the rate under 'discount', or in discrete time the factor under 'discount_factor'.",
    ),
    ("bounds", "limits", "control_bounds"): (
        "constraints",
        "Bound the controls with constraints: {box: {u: [-1, 1]}}, and the states with their axis in 'grid'.",
    ),
    ("bounds", "limits", "interval"): ("box", "Write [lower, upper] for each control under 'box'."),
    ("discrete", "values", "set", "options", "finite"): (
        "choices",
        "List the values that a control may take under 'choices', as u: [0, 1].",
    ),
    ("log", "scale", "spacing", "transform", "stretch"): (
        "uniform_in",
        "To grade the axis, give an expression in which it is even, as uniform_in: log(x).",
    ),
    ("boundary", "boundaries", "bc", "periodic"): ("edge", "Write what happens at the ends under 'edge'."),
    ("min", "max", "lower", "upper", "bounds", "domain"): ("range", "Write range: [lower, upper]."),
    ("n", "nodes", "size", "num", "steps"): ("points", "Write the number of nodes under 'points'."),
}


def likely_meaning(word: str, keys: Collection[str]) -> str | None:
    """What to write in place of the word, in a section that has these keys."""
    plain = word.lower().replace("-", "_").replace(" ", "_")
    return next((say for words, (key, say) in _ANSWERS.items() if plain in words and key in keys), None)
