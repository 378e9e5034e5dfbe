"""Write a detailed model's equations, their Jacobian and its factorization for ``rosenbrock.h``."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import myokit
from myokit import Divide, Exp, Log, Multiply, Name, Number, Sqrt
from myokit.formats.ansic import AnsiCExpressionWriter

from ..._errors import InputError
from ..._models import Cell

# The derivative of a result y by each of its operands, a and b. Anything else has none.
_PARTIALS: Mapping[type, tuple[str, ...]] = {
    myokit.PrefixPlus: ("1",),
    myokit.PrefixMinus: ("-1",),
    myokit.Plus: ("1", "1"),
    myokit.Minus: ("1", "-1"),
    myokit.Multiply: ("{b}", "{a}"),
    myokit.Divide: ("1 / {b}", "-{y} * (1 / {b})"),
    myokit.Remainder: ("1", "-floor({a} / {b})"),
    myokit.Sqrt: ("0.5 / {y}",),
    myokit.Exp: ("{y}",),
    myokit.Log: ("1 / {a}",),
    myokit.Abs: ("({a} < 0 ? -1.0 : 1.0)",),
    myokit.Sin: ("cos({a})",),
    myokit.Cos: ("-sin({a})",),
    myokit.Tan: ("(1 + {y} * {y})",),
    myokit.ASin: ("1 / sqrt(1 - {a} * {a})",),
    myokit.ACos: ("-1 / sqrt(1 - {a} * {a})",),
    myokit.ATan: ("1 / (1 + {a} * {a})",),
}
_HIGHEST_MULTIPLIED = 12  # a higher power, or one that is no multiple of a half, takes a logarithm


class _Value(NamedTuple):
    """The C name of a value, and that of its derivative by each state on which it depends."""

    name: str
    slopes: Mapping[int, str] = {}


class StiffEquations:
    """The equations as single operations, each followed by its derivatives: the chain rule.

    Equal operations are written once, and the compiler drops those that a function does not need.
    `terms` are the constant subexpressions, which are computed once for a parameter set.
    """

    def __init__(self, cell: Cell) -> None:
        self._writer = AnsiCExpressionWriter()
        self._writer.set_lhs_function(lambda lhs: str(lhs.var()))
        self._operations: dict[str, str] = {}
        self.terms: dict[myokit.Expression, int] = {}
        states = list(cell.model.states())
        self._known: dict[myokit.Expression, _Value] = {
            Name(state): _Value(self._line(f"y[{j}][i]"), {j: "1"})
            for j, state in enumerate(states)
        }
        self._rates = [self._value(state.lhs()) for state in states]
        self._voltage = cell.voltage.index()

    def code(self) -> str:
        """Return the functions of lane `i`."""
        rates = [f"rate[{j}][i] = {rate.name};" for j, rate in enumerate(self._rates)]
        factors, solution = self._elimination()
        stored = [f"lu[{n}][i] = {name};" for n, name in enumerate(factors)]
        body = [f"const real {name} = {text};" for text, name in self._operations.items()]
        at = "const Inputs *in, int i, Row *y, real h, Row *rate"
        return "\n".join(
            [
                f"#define N_FACTORS {len(factors)}",
                "#define switches(...)\n#define varying(...)",  # it holds none, and sizes none
                "#define exp real_exp\n#define log real_log",
                c_function(f"rates({at})", body + rates),
                c_function(f"voltage_rate({at})", [*body, rates[self._voltage]]),
                c_function(f"rates_and_factors({at}, Row *lu)", body + rates + stored),
                c_function("solve_lane(int i, Row *lu, Row *x)", solution),
                "#undef exp\n#undef log\n",
            ]
        )

    def _elimination(self) -> tuple[list[str], list[str]]:
        """Return the LU factors of 1 - h times the Jacobian, and the C that solves with them.

        Each pivot is the one that changes the fewest entries (Markowitz 1957, Manage Sci 3:255).
        So the gates go first and the potential last, and the factors stay sparse.
        """
        left = list(range(len(self._rates)))
        matrix = {(j, j): "1" for j in left} | {
            (row, column): self._line(f"{int(row == column)} - h * {slope}")
            for row, rate in enumerate(self._rates)
            for column, slope in rate.slopes.items()
        }
        factors: list[str] = []
        forward = [f"real x{j} = x[{j}][i];" for j in left]
        backward = [f"x[{j}][i] = x{j};" for j in left]

        def kept(name: str) -> str:
            factors.append(name)
            return f"lu[{len(factors) - 1}][i]"

        def others(k: int) -> tuple[list[int], list[int]]:
            rest = [j for j in left if j != k]
            return [j for j in rest if (j, k) in matrix], [j for j in rest if (k, j) in matrix]

        while left:
            k = min(left, key=lambda k: math.prod(map(len, others(k))))
            (rows, columns), inverse = others(k), self._line(f"1.0 / {matrix[k, k]}")
            left.remove(k)
            forward.append(f"x{k} *= {kept(inverse)};")
            forward += [f"x{row} -= {kept(matrix[row, k])} * x{k};" for row in rows]
            for column in columns:
                scaled = self._line(f"{matrix[k, column]} * {inverse}")
                backward.append(f"x{k} -= {kept(scaled)} * x{column};")
                for row in rows:
                    before = matrix.get((row, column), 0)
                    matrix[row, column] = self._line(f"{before} - {matrix[row, k]} * {scaled}")
        return factors, forward + backward[::-1]

    def _line(self, text: str) -> str:
        return self._operations.setdefault(text, f"v{len(self._operations)}")

    def _value(self, e: myokit.Expression) -> _Value:
        if isinstance(e, Number):
            return _Value(f"({float(e)!r})")
        if e not in self._known:
            self._known[e] = self._new_value(_simplified(e))
        return self._known[e]

    def _new_value(self, e: myokit.Expression) -> _Value:
        if isinstance(e, myokit.LhsExpression) and not e.is_constant():
            variable = e.var()
            if variable.binding() == "time":
                raise InputError(f"its equations use {variable.qname()}")
            if variable.binding() == "pace":
                return _Value(self._line("in->pace[i]"))
            return self._value(variable.rhs())
        if e.is_constant():
            return _Value(self._line(f"in->terms[{self.terms.setdefault(e, len(self.terms))}][i]"))

        operands = [self._value(operand) for operand in e]
        if isinstance(e, myokit.If):
            test, yes, no = operands
            slopes = {
                j: self._line(f"{test.name} != 0 ? {yes.slopes.get(j, 0)} : {no.slopes.get(j, 0)}")
                for j in sorted({*yes.slopes, *no.slopes})
            }
            return _Value(self._line(f"{test.name} != 0 ? {yes.name} : {no.name}"), slopes)
        names = [Name(operand.name) for operand in operands]
        if isinstance(e, myokit.And | myokit.Or | myokit.Not):
            names = [myokit.More(name, Number(0)) for name in names]
        text = self._writer.ex(type(e)(*names))
        name = self._line(f"{text} ? 1.0 : 0.0" if isinstance(e, myokit.Condition) else text)
        products: dict[int, list[str]] = {}
        for operand, form in zip(operands, _PARTIALS.get(type(e), ()), strict=False):
            for j, slope in operand.slopes.items():
                partial = self._line(form.format(y=name, a=operands[0].name, b=operands[-1].name))
                products.setdefault(j, []).append(f"{partial} * {slope}")
        return _Value(name, {j: self._line(" + ".join(x)) for j, x in products.items()})


def _simplified(e: myokit.Expression) -> myokit.Expression:
    """Return an expression whose outermost operation is cheap, and has a rule for its slope."""
    if e.is_constant():
        return e
    if isinstance(e, myokit.Piecewise):
        condition, value, *rest = e
        return myokit.If(condition, value, myokit.Piecewise(*rest) if rest[1:] else rest[0])
    if isinstance(e, myokit.Log10) or (isinstance(e, Log) and len(e) == 2):
        return _simplified(Divide(Log(e[0]), Log(e[1] if len(e) == 2 else Number(10))))
    if isinstance(e, Divide) and e[1].is_constant():
        return Multiply(e[0], Divide(Number(1), e[1]))
    if not isinstance(e, myokit.Power):
        return e
    halves = 2 * e[1].eval() if e[1].is_literal() else 0
    if halves % 1 or not 0 < abs(halves) <= 2 * _HIGHEST_MULTIPLIED:
        return Exp(Multiply(e[1], Log(e[0])))
    factors = [e[0]] * int(abs(halves) // 2) + [Sqrt(e[0])] * int(halves % 2)
    product = functools.reduce(Multiply, factors, Number(1))
    return product if halves > 0 else Divide(Number(1), product)


def c_function(signature: str, body: Iterable[str]) -> str:
    lines = "".join(f"    {line}\n" for line in body)
    return f"\nINLINE void {signature}\n{{\n{lines}}}\n"
