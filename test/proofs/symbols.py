"""Runs the certificate's own functions on Z3's real numbers, and asks Z3 about what they return."""

import functools
import inspect
import math
import operator
from fractions import Fraction
from types import CodeType, SimpleNamespace

import numpy as np
import z3

RLIMIT = 20_000_000  # steps of the solver, whatever the computer's speed; the hardest query takes under 4 million
_path = None  # in `merged`: the answers that `bool` is to give, and the conditions that it has met


def term(value):
    """The Z3 term of a symbol, or of a constant, exactly."""
    if isinstance(value, Symbol):
        return value.term
    return z3.BoolVal(bool(value)) if isinstance(value, bool | np.bool_) else z3.RealVal(Fraction(value))


def _lifted(function):
    def method(*operands):
        if any(isinstance(operand, np.ndarray) for operand in operands):
            return NotImplemented  # NumPy applies it to each element
        return Symbol(function(*map(term, operands)))

    return method


every, negated, implies, either = map(_lifted, (z3.And, z3.Not, z3.Implies, z3.If))


class Symbol:
    """A real number or a truth value. Only under `merged` may Python branch on one."""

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

    __add__, __radd__ = _lifted(operator.add), _lifted(lambda a, b: b + a)
    __sub__, __rsub__ = _lifted(operator.sub), _lifted(lambda a, b: b - a)
    __mul__, __rmul__ = _lifted(operator.mul), _lifted(lambda a, b: b * a)
    __truediv__, __neg__, __abs__ = _lifted(operator.truediv), _lifted(operator.neg), _lifted(z3.Abs)
    __floordiv__ = _lifted(lambda a, b: z3.ToReal(z3.ToInt(a / b)))
    __lt__, __le__, __eq__ = _lifted(operator.lt), _lifted(operator.le), _lifted(operator.eq)
    __gt__, __ge__ = _lifted(operator.gt), _lifted(operator.ge)


def _least(a, b):
    finite = [value for value in (a, b) if isinstance(value, Symbol) or value != math.inf]
    return either(a <= b, a, b) if len(finite) == 2 else [*finite, math.inf][0]


_UFUNCS = {
    np.minimum: np.frompyfunc(_least, 2, 1, identity=None),
    np.maximum: np.frompyfunc(lambda a, b: either(a >= b, a, b), 2, 1, identity=None),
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


def everywhere(mask):
    return every(True, *mask.flat)


# Stands in for `np` in the modules that are run on symbols.
NUMPY = SimpleNamespace(**vars(np) | {"array": array})
NUMPY.empty = NUMPY.zeros = lambda shape: array(np.zeros(shape))


def real(name, *shape):
    """One unknown, or an array of them."""
    return array([real(f"{name}.{n}", *shape[1:]) for n in range(shape[0])]) if shape else Symbol(z3.Real(name))


def whole(name):
    """An unknown integer."""
    return Symbol(z3.ToReal(z3.Int(name)))


def truth(name):
    return Symbol(z3.Bool(name))


def merged(function):
    """Run `function` along every path, and join the tuples that it returns into one tuple of terms."""
    global _path
    answers, conditions, results = [], [], []
    try:
        while answers or not results:
            if answers:
                answers[-1] = False
            _path = answers, (met := [])
            results.append(function())
            conditions.append(every(True, *(c if yes else negated(c) for c, yes in zip(met, answers, strict=True))))
            while answers and not answers[-1]:
                answers.pop()
    finally:
        _path = None
    return tuple(
        functools.reduce(lambda rest, n: either(conditions[n], values[n], rest), range(1, len(values)), values[0])
        for values in zip(*results, strict=True)
    )


def check(*facts, tactic="smt"):
    """Whether the `facts` can all hold: "sat", "unsat" or "unknown".

    Z3's default strategy changes method by the clock, and its search depends on the terms made before. So one tactic
    is named, and it gets a context of its own.
    """
    context = z3.Context()
    solver = z3.Then("simplify", tactic, ctx=context).solver()
    solver.set(rlimit=RLIMIT)
    solver.add(every(*facts).term.translate(context))
    return str(solver.check())


def counterexample(premises, claim, *, without=None, tactic="smt"):
    """Whether the `claim` can fail under the named `premises`, `without` one of them. It is proved by "unsat"."""
    assert without is None or without in premises
    return check(*(fact for name, fact in premises.items() if name != without), negated(claim), tactic=tactic)


def mutate(monkeypatch, function, old, new):
    """Replace each `old` by `new` in the source of `function`, for all its callers."""
    function = getattr(function, "func", getattr(function, "fget", function))  # of a property
    source, original = inspect.getsource(function), function.__code__
    assert old in source, f"{function.__qualname__} no longer says {old!r}; update this mutation"
    module = inspect.getsource(inspect.getmodule(function)).replace(source, source.replace(old, new))
    codes = [compile(module, original.co_filename, "exec")]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    place = operator.attrgetter("co_name", "co_firstlineno")
    monkeypatch.setattr(function, "__code__", next(code for code in codes if place(code) == place(original)))
