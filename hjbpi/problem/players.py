"""Parts the dynamics and the cost between the controller and the adversary.

Where each has terms of its own, the Hamiltonian is the controller's minimum plus the adversary's maximum. It
then does not matter who moves first (Isaacs's condition), and each player's minimiser is a plain one. For any
other game, see `joint_form`.
"""

from collections.abc import Collection
from typing import NamedTuple

from hjbpi.config import Config
from hjbpi.config.sections import ConstraintsSection
from hjbpi.config.source import at_key
from hjbpi.formulas import Formula, terms

_NOTHING = terms.ZERO


class Player(NamedTuple):
    prefix: str  # of the keys `controls` and `constraints`
    controls: tuple[str, ...]
    constraints: ConstraintsSection
    dynamics: dict[str, Formula]
    objective: Formula
    sign: int  # turns the objective into what this player minimises


class _SharedTermError(Exception):
    """Both players' controls stand in one term."""


def players(config: Config, walled: Collection[str]) -> tuple[Player, Player]:
    """The controller, who also has the terms without any control, and the adversary.

    If they share a term, the controller has all the terms. So it has if the adversary moves a `walled` state,
    since a control can cancel a push into a wall only where their drifts are upwinded together.
    """
    texts = {f"dynamics.{state}": text for state, text in config.drifts.items()} | dict([config.objective])
    trees = []
    for key, text in texts.items():
        with at_key(key):
            trees.append(config.syntax_tree(text))
    try:
        rows = zip(config.drifts, trees, strict=False)
        if any({*tree.names()} & {*config.opposing_controls} for state, tree in rows if state in walled):
            raise _SharedTermError
        *parts, objectives = [_part(tree, config.controls, config.opposing_controls) for tree in trees]
    except _SharedTermError:
        *parts, objectives = [(tree, _NOTHING) for tree in trees]
    rates = dict(zip(config.drifts, parts, strict=True))
    rates |= dict.fromkeys(config.switching or (), (_NOTHING, _NOTHING))
    ours, theirs = ({state: parts[side] for state, parts in rates.items()} for side in range(2))
    none = ConstraintsSection()
    their_limits = (config.adversary.constraints if config.adversary else None) or none
    return (
        Player("", config.controls, config.constraints or none, ours, objectives[0], config.sign),
        Player("adversary.", config.opposing_controls, their_limits, theirs, objectives[1], -config.sign),
    )


def share_a_term(controller: Player, adversary: Player) -> bool:
    trees = (*controller.dynamics.values(), controller.objective)
    return any(name in adversary.controls for tree in trees for name in tree.names())


def _part(tree: Formula, ours: Collection[str], theirs: Collection[str]) -> tuple[Formula, Formula]:
    """Two trees that sum to this one, each without the other player's controls."""
    own, opposing = ([name for name in tree.names() if name in names] for names in (ours, theirs))
    if not opposing:
        return tree, _NOTHING
    if tree.kind == "+":
        first, second = zip(*(_part(term, ours, theirs) for term in tree.operands), strict=True)
        return Formula("+", first), Formula("+", second)
    controlled = [each for each in tree.operands if not {*ours, *theirs}.isdisjoint(each.names())]
    if tree.kind == "*" and len(controlled) == 1:
        others = [factor for factor in tree.operands if factor is not controlled[0]]
        left, right = _part(controlled[0], ours, theirs)
        return Formula("*", (*others, left)), Formula("*", (*others, right))
    if tree.kind == "if" and tree.operands[0] not in controlled:
        first, second = zip(*(_part(branch, ours, theirs) for branch in tree.operands[1:]), strict=True)
        return Formula("if", (tree.operands[0], *first)), Formula("if", (tree.operands[0], *second))
    if not own:
        return _NOTHING, tree
    raise _SharedTermError
