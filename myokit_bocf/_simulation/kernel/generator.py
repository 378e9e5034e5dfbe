"""Write a model's equations as C, and compile them with one of the kernel's sources."""

import ctypes
import functools
import sys
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path

import myokit
from myokit.formats.ansic import AnsiCExpressionWriter
from myokit.lib import hh

from ..._errors import InputError
from ..._models import REST, Cell
from .. import rhythm
from ..toolchain import compiled
from .stiff import StiffEquations, c_function

_HERE = Path(__file__).parent

# From fastest to most portable. None lets the compiler reorder arithmetic or assume that there is
# no NaN; the two -fno flags only let it evaluate both sides of an if(), which vectorizing needs.
_VECTORIZE = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
_FLAGS = [[*_VECTORIZE, "-march=native"], _VECTORIZE, []]

_LOCK = threading.Lock()
_LIBRARIES: dict[tuple[str, str], ctypes.CDLL] = {}

MOST_CELLS = 1000  # in a cable

_RULES = (
    *("LEAST_AMPLITUDE", "CAPTURED", "REPOLARIZED"),
    *("SLOWEST_DECAY", "LASTING", "LEAST_SCALE", "LEAST_SWING"),
)
_INEQUALITIES = (myokit.Less, myokit.LessEqual, myokit.More, myokit.MoreEqual)
_ROUNDINGS = (myokit.Floor, myokit.Ceil, myokit.Quotient)


def library_for(cell: Cell, source: str = "stepper.c") -> ctypes.CDLL:
    with _LOCK:
        if (cell.equations_key, source) not in _LIBRARIES:
            _LIBRARIES[cell.equations_key, source] = _load(cell, source)
        return _LIBRARIES[cell.equations_key, source]


def _load(cell: Cell, source: str) -> ctypes.CDLL:
    files = {path.name: path.read_text(encoding="utf-8") for path in sorted(_HERE.glob("*.h"))}
    files["source.c"] = (_HERE / source).read_text(encoding="utf-8")
    return compiled(
        "kernel",
        files | (generate_tissue if source == "tissue.c" else generate)(cell),
        lambda path: ctypes.CDLL(str(path)),
        _FLAGS,
        libraries=[] if sys.platform == "win32" else ["m"],
    )


def generate(cell: Cell) -> dict[str, str]:
    """Return the generated headers by file name. They do not depend on the values of constants."""
    if cell.family.is_detailed:
        stiff = StiffEquations(cell)
        terms, switches = len(stiff.terms), 0
        headers = {"equations.h": _Constants(cell, stiff.terms).for_lanes() + stiff.code()}
    else:
        translator = _Translator(cell)
        terms, switches = len(translator.terms), len(translator.switches)
        headers = {"equations.h": translator.code(), "cable_equations.h": translator.cable_code()}
    settings = {
        "DETAILED": int(cell.family.is_detailed),
        # Single precision is twice as fast, and enough for BOCF. Other equations may overflow in
        # it, or have slow changes that it would round away.
        "DOUBLE_PRECISION": int(not cell.family.is_nonstiff),
        "ALL_SCALES_KNOWN": int(all(cell.known_scales)),
        "N_STATES": len(cell.initial_state),
        "N_CONSTANTS": len(cell.constants),
        "N_VARYING": len(cell.varying),
        "N_TERMS": terms,
        "N_SWITCHES": switches,
        "MOST_CELLS": MOST_CELLS,
        "VOLTAGE": cell.voltage.index(),
        "REST_CONSTANT": list(cell.constants).index(REST) if cell.has_rest else -1,
        **{name: f"((real){getattr(rhythm, name)})" for name in _RULES},
        **{kind.name: kind.value for kind in rhythm.Rhythm},
    }
    return {"settings.h": _defines(settings), **headers}


def generate_tissue(cell: Cell) -> dict[str, str]:
    """Return the headers of ``tissue.c``, which takes a model of any size."""
    single = cell.family.is_nonstiff
    if not single:  # a detailed model's gates are too fast for Euler's steps
        cell = Cell(hh.convert_hh_states_to_inf_tau_form(cell.model))
    translator = _Translator(cell, has_clock=True)
    settings = {
        "DOUBLE_PRECISION": int(not single),
        "N_STATES": len(cell.initial_state),
        "N_CONSTANTS": len(cell.constants),
        "N_TERMS": len(translator.terms),
        "VOLTAGE": cell.voltage.index(),
    }
    return {
        "settings.h": _defines(settings),
        "tissue_equations.h": translator.tissue_code(rush_larsen=not single),
    }


class _Constants:
    """Writes the C that computes a parameter set's `terms` from its constants."""

    def __init__(self, cell: Cell, terms: Iterable[myokit.Expression]) -> None:
        self._cell, self._terms = cell, terms
        self._writer = AnsiCExpressionWriter()
        self._writer.set_lhs_function(self._name)
        self._variables = {v: f"x{i}" for i, v in enumerate(cell.model.variables(deep=True))}

    def for_lanes(self) -> str:
        return f"{self.scales()}\n{self.set_terms('Inputs *in, int i', 'in->terms[{}][i]')}"

    def scales(self) -> str:
        scales = ", ".join(map(str, self._cell.known_scales))
        return f"static const real KNOWN_SCALES[] = {{{scales}}};"

    def set_terms(self, arguments: str, place: str) -> str:
        """`place` is the C for where a term is kept, with {} for its number."""
        given = {v: f"constants[{i}]" for i, v in enumerate(self._cell.variables.values())}
        lines = [
            f"const double {self._name(lhs)} = {given.get(lhs.var()) or self._writer.ex(rhs)};"
            for group in self._cell.model.solvable_order().values()
            for lhs, rhs in group
            if lhs.var().is_constant()
        ]
        values = map(self._writer.ex, self._terms)
        lines += [f"{place.format(n)} = (real)({value});" for n, value in enumerate(values)]
        return c_function(f"set_terms({arguments}, const double *constants)", lines)

    def _name(self, lhs: myokit.LhsExpression) -> str:
        if isinstance(lhs.var(), str):  # C text that a translation put in
            return str(lhs.var())
        return ("d" if lhs.is_derivative() else "") + self._variables[lhs.var()]


class _Translator(_Constants):
    """Rewrites the equations for the explicit steppers.

    Each constant subexpression becomes a *term*, computed once for a parameter set. Each
    inequality becomes a *switch*, which the stepper holds during a step and sets between steps.
    """

    def __init__(self, cell: Cell, has_clock: bool = False) -> None:
        self.terms: dict[myokit.Expression, str] = {}
        super().__init__(cell, self.terms)
        self._has_clock = has_clock
        self.switches: dict[myokit.Expression, int] = {}
        self._margins: list[str] = []  # for each switch, C whose sign changes as it flips

        equations = [eq for group in cell.model.solvable_order().values() for eq in group]
        self._states = states = list(cell.model.states())
        self._equations = [
            *(f"const real {self._variables[s]} = state[{s.index()}];" for s in states),
            *(x for eq in equations if not eq.lhs.var().is_constant() for x in self._lines(eq)),
        ]
        self._rates = [f"rate[{s.index()}] = {self._name(s.lhs())};" for s in states]

    def code(self) -> str:
        # Loading everything first, outside any if(), is what lets compilers vectorize.
        shared = [
            *self._load_terms("in->terms[{}][i]"),
            *(f"const real on{k} = in->on[{k}][i];" for k in self.switches.values()),
            "const real pace = in->pace[i];",
            *self._equations,
        ]
        switches = [f"on[{k}] = test{k};" for k in self.switches.values()]
        values = [
            f"values[{n}] = {self._variables[self._cell.model.get(name)]};"
            for n, name in enumerate(self._cell.varying)
        ]
        arguments = "const Inputs *in, int i, const real *state"
        return "\n".join(
            [
                self.for_lanes(),
                "#define exp real_exp",
                c_function(f"rates({arguments}, real *rate)", shared + self._rates),
                c_function(f"switches({arguments}, real *on)", shared + switches),
                c_function(f"varying({arguments}, real *values)", shared + values),
                "#undef exp\n",
            ]
        )

    def cable_code(self) -> str:
        """Return equations in which each switch follows its test at once, and tells its margin."""
        margins = [f"margin[{k}] = {margin};" for k, margin in enumerate(self._margins)]
        body = [*self._load_terms("terms[{}]"), *self._equations, *self._rates, *margins]
        arguments = "const real *terms, real pace, const real *state, real *rate, real *margin"
        set_terms = self.set_terms("real *terms", "terms[{}]")
        return "\n".join([self.scales(), set_terms, self._unheld(f"rates({arguments})", body), ""])

    def tissue_code(self, rush_larsen: bool) -> str:
        """Return one step of a node, whose terms lie `LANES` apart. Its own pulse stays off."""
        set_terms = self.set_terms("real *terms", "terms[{} * LANES]")
        body = ["const real pace = 0;", *self._load_terms("terms[{} * LANES]"), *self._equations]
        for state in self._states:
            now = self._variables[state]
            step = f"{now} + dt * d{now}"
            if rush_larsen and state != self._cell.voltage and (gate := hh.get_inf_and_tau(state)):
                inf, tau = (self._writer.ex(self._rewrite(x.lhs(), body)) for x in gate)
                step = f"{inf} + ({now} - {inf}) * exp(-dt / {tau})"
            body.append(f"next[{state.index()}] = {step};")
        arguments = "const real *terms, real time, real dt, const real *state, real *next"
        return f"{self._unheld(f'react({arguments})', body)}\n{set_terms}"

    def _load_terms(self, place: str) -> list[str]:
        return [f"const real {x} = {place.format(n)};" for n, x in enumerate(self.terms.values())]

    def _unheld(self, signature: str, body: list[str]) -> str:
        """Return a function in which the switches are not held, but follow their tests."""
        switches = "".join(f"#define on{k} test{k}\n" for k in self.switches.values())
        return f"{switches}#define exp real_exp\n{c_function(signature, body)}\n#undef exp"

    def _lines(self, equation: myokit.Equation) -> list[str]:
        """Return the C for one equation, after that for any switches which it is first to use."""
        variable, lines = equation.lhs.var(), list[str]()
        if variable.binding() == "time" and self._has_clock:
            return [f"const real {self._name(equation.lhs)} = time;"]
        if variable.binding() == "time" and any(variable.refs_by()):
            raise InputError(
                f"The model's equations use {variable.qname()}, so it has no steady beat. "
                "Drive the stimulus with the variable bound to `pace` instead."
            )
        paced = variable.binding() == "pace"
        value = "pace" if paced else self._writer.ex(self._rewrite(equation.rhs, lines))
        return [*lines, f"const real {self._name(equation.lhs)} = {value};"]

    def _rewrite(self, e: myokit.Expression, lines: list[str]) -> myokit.Expression:
        if isinstance(e, myokit.Number):
            return myokit.Name(f"((real){float(e)!r})")
        if e.is_constant() and not isinstance(e, myokit.Condition):
            return myokit.Name(self.terms.setdefault(e, f"term{len(self.terms)}"))
        if isinstance(e, myokit.LhsExpression):
            return e
        if _is_switch(e):
            return self._switch(e, lines)
        # Multiplying is faster, but rounds differently, which a floor() or an == could notice.
        if isinstance(e, myokit.Divide) and e[1].is_constant() and self._cell.family.is_nonstiff:
            return self._rewrite(
                myokit.Multiply(e[0], myokit.Divide(myokit.Number(1), e[1])), lines
            )
        if isinstance(e, myokit.Power) and e[1].is_literal() and e[1].eval() in (2, 3, 4):
            return self._rewrite(
                functools.reduce(myokit.Multiply, [e[0]] * int(e[1].eval())), lines
            )
        return type(e)(*(self._rewrite(operand, lines) for operand in e))

    def _switch(self, e: myokit.Expression, lines: list[str]) -> myokit.Expression:
        if e not in self.switches:
            sides = [self._rewrite(_without_abs(side), lines) for side in e]
            test = self._writer.ex(type(e)(*sides))
            lines.append(f"const real test{len(self.switches)} = {test} ? 1 : 0;")
            if isinstance(e, _INEQUALITIES):
                self._margins.append(self._writer.ex(myokit.Minus(*sides)))
            else:
                self._margins.append(f"test{len(self.switches)} - (real)0.5")
            self.switches[e] = len(self.switches)
        return myokit.More(myokit.Name(f"on{self.switches[e]}"), myokit.Name("0"))


def _is_switch(e: myokit.Expression) -> bool:
    """An equation holds over a range only if it rounds. Otherwise it guards a single point."""
    if isinstance(e, myokit.Equal | myokit.NotEqual):
        return any(isinstance(part, _ROUNDINGS) for part in e.walk())
    return isinstance(e, _INEQUALITIES)


def _without_abs(e: myokit.Expression) -> myokit.Expression:
    """Give each abs() a switch, or one step could pass through all of ``abs(x) < small``."""
    cases = {
        x: myokit.If(myokit.Less(x[0], myokit.Number(0)), myokit.PrefixMinus(x[0]), x[0])
        for x in e.walk(myokit.Abs)
    }
    return e.clone(subst=cases)


def _defines(settings: Mapping[str, object]) -> str:
    return "".join(f"#define {name} {value}\n" for name, value in settings.items())
