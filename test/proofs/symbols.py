"""Runs the certificate's own functions on Z3's real numbers, and asks Z3 about what they return.

A claim is proved if Z3 finds no counterexample. `mutate` then weakens one rule in the source, and the same query must
find one. That shows that the proof rests on the rule.
"""

import inspect
import math
import operator
from fractions import Fraction
from types import CodeType, SimpleNamespace

import numpy as np
import z3

RLIMIT = 20_000_000  # steps of the solver, whatever the computer's speed; the hardest query takes under 4 million
_path = None  # in `on_all_paths`: the answers that `bool` is to give, and the conditions that it has met


def term(value):
    """The Z3 term of a symbol, or of a constant, exactly."""
    if isinstance(value, Symbol):
        return value.term
    return z3.BoolVal(bool(value)) if isinstance(value, bool | np.bool_) else z3.RealVal(Fraction(value))


def _lifted(function):
    """Return a function on Z3 terms as one on symbols and constants."""

    def method(*operands):
        if any(isinstance(operand, np.ndarray) for operand in operands):
            return NotImplemented  # NumPy applies it to each element
        return Symbol(function(*map(term, operands)))

    return method


all_of = _lifted(z3.And)
negated = _lifted(z3.Not)
if_else = _lifted(z3.If)


class Symbol:
    """A real number or a truth value. Only under `on_all_paths` may Python branch on one."""

    def __init__(self, term):
        self.term = term

    def __bool__(self):
        answers, met = _path
        if len(met) == len(answers):
            answers.append(True)
        met.append(self)
        return answers[len(met) - 1]

    def __format__(self, spec):
        return "?"

    __add__ = _lifted(operator.add)
    __radd__ = _lifted(lambda a, b: b + a)
    __sub__ = _lifted(operator.sub)
    __rsub__ = _lifted(lambda a, b: b - a)
    __mul__ = _lifted(operator.mul)
    __rmul__ = _lifted(lambda a, b: b * a)
    __truediv__ = _lifted(operator.truediv)
    __floordiv__ = _lifted(lambda a, b: z3.ToReal(z3.ToInt(a / b)))
    __neg__ = _lifted(operator.neg)
    __abs__ = _lifted(z3.Abs)
    __lt__ = _lifted(operator.lt)
    __le__ = _lifted(operator.le)
    __eq__ = _lifted(operator.eq)
    __gt__ = _lifted(operator.gt)
    __ge__ = _lifted(operator.ge)


def _minimum(a, b):
    """Return the lesser of two values, of which either may be infinite. Z3 has no infinity."""
    finite = [value for value in (a, b) if isinstance(value, Symbol) or value != math.inf]
    if len(finite) == 2:
        return if_else(a <= b, a, b)
    return finite[0] if finite else math.inf


_UFUNCS = {
    np.minimum: np.frompyfunc(_minimum, 2, 1, identity=None),
    np.maximum: np.frompyfunc(lambda a, b: if_else(a >= b, a, b), 2, 1, identity=None),
    np.greater: np.frompyfunc(operator.gt, 2, 1),
    np.greater_equal: np.frompyfunc(operator.ge, 2, 1),
    np.less_equal: np.frompyfunc(operator.le, 2, 1),
}


class Symbols(np.ndarray):
    """An array whose minima and comparisons are terms, where NumPy's would branch on each element."""

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        result = getattr(_UFUNCS.get(ufunc, ufunc), method)(*map(np.asarray, inputs), **options)
        return result.view(Symbols) if isinstance(result, np.ndarray) else result


def array(values):
    return np.array(values, dtype=object).view(Symbols)


def all_true(mask):
    return all_of(True, *mask.flat)


# Stands in for `np` in the modules that are run on symbols.
NUMPY = SimpleNamespace(**vars(np) | {"array": array})
NUMPY.empty = NUMPY.zeros = lambda shape: array(np.zeros(shape))


def real(name, *shape):
    """One unknown, or an array of them."""
    return array([real(f"{name}.{n}", *shape[1:]) for n in range(shape[0])]) if shape else Symbol(z3.Real(name))


def integer(name):
    """An unknown integer."""
    return Symbol(z3.ToReal(z3.Int(name)))


def boolean(name):
    return Symbol(z3.Bool(name))


def on_all_paths(function):
    """Run `function` down each of its branches, and join the tuples that it returns into one tuple of terms."""
    global _path
    answers = []
    conditions = []
    results = []
    try:
        while answers or not results:
            if answers:
                answers[-1] = False  # take the other side of the last branch that has one left
            met = []
            _path = (answers, met)
            results.append(function())
            taken = [test if answer else negated(test) for test, answer in zip(met, answers, strict=True)]
            conditions.append(all_of(True, *taken))
            while answers and not answers[-1]:
                answers.pop()
    finally:
        _path = None

    joined = []
    for value, *others in zip(*results, strict=True):
        for condition, other in zip(conditions[1:], others, strict=True):
            value = if_else(condition, other, value)
        joined.append(value)
    return tuple(joined)


def check(*facts, tactic="smt"):
    """Whether the `facts` can all hold: "sat", "unsat" or "unknown".

    Z3's default strategy changes method by the clock, and its search depends on the terms made before. So one tactic
    is named, and it gets a context of its own.
    """
    context = z3.Context()
    solver = z3.Then("simplify", tactic, ctx=context).solver()
    solver.set(rlimit=RLIMIT)
    solver.add(all_of(*facts).term.translate(context))
    return str(solver.check())


def counterexample(premises, claim, *, without=None, tactic="smt"):
    """Whether the `claim` can fail under the named `premises`, `without` one of them. It is proved by "unsat"."""
    assert without is None or without in premises
    return check(*(fact for name, fact in premises.items() if name != without), negated(claim), tactic=tactic)


def mutate(monkeypatch, function, old, new):
    """Replace each `old` by `new` in the source of `function`, for all its callers."""
    function = getattr(function, "func", getattr(function, "fget", function))  # of a property
    source = inspect.getsource(function)
    original = function.__code__
    assert old in source, f"{function.__qualname__} no longer says {old!r}; update this mutation"
    module = inspect.getsource(inspect.getmodule(function)).replace(source, source.replace(old, new))
    codes = [compile(module, original.co_filename, "exec")]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    place = operator.attrgetter("co_name", "co_firstlineno")
    monkeypatch.setattr(function, "__code__", next(code for code in codes if place(code) == place(original)))
