"""Finds the ways in which a source file can know which terminal mode is in force."""

import ast
import re

# The modules that make up one terminal mode. Each knows its own mode, and importing one is a way of knowing it.
MODE_MODULES = (
    "model/terminals/coast",
    "model/terminals/goal",
    "model/terminals/rest",
    "scenario/modes/coast/",
    "scenario/modes/goal",
    "scenario/modes/rest",
)
FLAGS = {"coasts", "rests", "orbiting", "between_orbits", "plans_coast", "plans_whole_flight", "offered"}
MODE_CLASS = re.compile(
    r"\w+(Terminal|Mode)|Coasting\w*|(Steering|Transfer)(Guidance|Proposer)|RelativeOrbit|PrioritisedPlanning"
)


def last_name(node):
    """The name in which an expression ends, without a leading underscore: `orbits` for `self._orbits`."""
    if isinstance(node, ast.NamedExpr):
        return last_name(node.value)
    names = (getattr(node, field, None) for field in ("id", "attr", "arg"))
    return next(filter(None, names), "").lstrip("_")


def conditions(node):
    """The expressions of which `node` takes the truth, or that it compares with None."""
    if isinstance(node, ast.If | ast.IfExp | ast.While | ast.Assert):
        return [node.test]
    if isinstance(node, ast.BoolOp):
        return node.values
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
        return [node.operand]
    if isinstance(node, ast.comprehension):
        return node.ifs
    if isinstance(node, ast.Compare) and ast.unparse(node.comparators[0]) == "None":
        return [node.left]
    if isinstance(node, ast.Call) and last_name(node.func) in ("bool", "any", "all"):
        return [getattr(argument, "elt", argument) for argument in node.args]
    return []


def reads_the_key(node):
    return isinstance(node, ast.Attribute) and node.attr == "terminal" and last_name(node.value) == "controller"


def names_a_mode(node):
    """`coast` and `goal` have other meanings too, so they count only where they are compared with a mode."""
    if isinstance(node, ast.Compare):
        return last_name(node.left) in ("terminal", "guidance") and "'" in ast.unparse(node)
    return isinstance(node, ast.Constant) and node.value == "rest"


def uses_a_flag(node):
    """An attribute or a parameter. `forecast.coasts` says how a silent vehicle is seen to move, in any mode."""
    is_passed_on = isinstance(node, ast.Attribute | ast.arg | ast.keyword)
    return is_passed_on and last_name(node) in FLAGS and ast.unparse(node) != "forecast.coasts"


def checks_for_orbits(node):
    return any(last_name(condition) == "orbits" for condition in conditions(node))


def checks_a_class(node):
    if isinstance(node, ast.MatchClass):
        tested = node.cls
    elif isinstance(node, ast.Call) and last_name(node.func) in ("isinstance", "issubclass"):
        tested = node.args[1]
    elif isinstance(node, ast.Compare) and ast.unparse(node.left).startswith("type("):
        tested = node.comparators[0]
    else:
        return False
    return any(MODE_CLASS.fullmatch(last_name(part)) for part in ast.walk(tested))


def imports_a_mode(node):
    if isinstance(node, ast.ImportFrom):
        modules = [f"{node.module}.{alias.name}" for alias in node.names]
    elif isinstance(node, ast.Import):
        modules = [alias.name for alias in node.names]
    else:
        return False
    paths = [module.removeprefix("budget_dmpc_ros.").replace(".", "/") + "/" for module in modules]
    return any(path.startswith(MODE_MODULES) for path in paths)


WAYS = (reads_the_key, names_a_mode, uses_a_flag, checks_for_orbits, checks_a_class, imports_a_mode)


def ways_of_knowing(source):
    return {way for node in ast.walk(ast.parse(source)) for way in WAYS if way(node)}
