"""One step of the Rosenbrock method Rodas5P, written out as an expression graph.

For y' = f(t, y) with Jacobian J, each of eight stages solves

    (I / (h γ) - J) k[i] = f(t + c[i] h, y + Σ A[i][j] k[j]) + Σ C[i][j] k[j] / h + h d[i] ∂f/∂t.

The method is L-stable and of order 5. Its last stage is the error of an embedded method of order 4,
and it has an interpolant of order 4. The coefficients are those of G. Steinebach, "Construction of
Rosenbrock–Wanner method Rodas5P and numerical benchmarks within the Julia Differential Equations
package", BIT Numerical Mathematics 63, 27 (2023).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from occamlab.numerics.graphs.derivatives import jacobian, sparsity
from occamlab.numerics.graphs.elimination import Elimination, pivot_order
from occamlab.numerics.graphs.nodes import Node, Term, finite_or_zero, substitute

_GAMMA = 0.21193756319429014
# fmt: off
_SIXTH = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
          0.030198172008377946)
_A = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _SIXTH,
    (*_SIXTH, 1.0),
    (*_SIXTH, 1.0, 1.0),
)
_C = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627),
)
_TIMES = (0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664,
          1.0, 1.0, 1.0)
_D = (_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069,
      0.0, 0.0, 0.0)
_INTERPOLANT = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# fmt: on

# The rates are sampled this far inside the ends of a step, relative to the time, so that a step
# which ends at a jump in the rates sees only one side of it.
_STEP_END_MARGIN = 1e-15
# The products of elimination, and the derivatives on the way to the Jacobian, that a step may take.
MAX_PRODUCTS, MAX_DERIVATIVES = 500_000, 1_000_000


@dataclass(frozen=True)
class System:
    """The equations d ``states[i]`` / d ``time`` = ``rates[i]``. Other variables are constant."""

    time: Node
    states: tuple[Node, ...]
    rates: tuple[Term, ...]


@dataclass(frozen=True)
class RodasStep:
    """The results of a step, each with one entry for each state.

    At the share θ of the step, the state is y + θ (change + (1 - θ) (b0 + θ (b1 + θ b2))), where
    ``bends`` holds (b0, b1, b2). ``error`` estimates the error at the end of the step, and
    ``middle_error`` that of the interpolant halfway. ``rates`` and ``jacobian`` are at the start.
    """

    change: list[Term]
    bends: list[tuple[Term, ...]]
    error: list[Term]
    middle_error: list[Term]
    rates: list[Term]
    jacobian: list[dict[int, Term]]


def rodas_step(system: System, size: Term) -> RodasStep:
    """A step of length ``size`` from the system's own time and states.

    Raises ValueError if the states are too densely coupled for the step to be written out.
    """
    states, count = system.states, len(system.states)
    pattern, derivatives = sparsity(system.rates, states)
    order = pivot_order(pattern, MAX_PRODUCTS)
    if derivatives > MAX_DERIVATIVES:
        raise ValueError(
            f"the parts of its rates have {derivatives:,} derivatives in its states, and the limit "
            f"is {MAX_DERIVATIVES:,}"
        )
    margin = _STEP_END_MARGIN * (system.time + size)

    def rates_at(share: float, shifts: Sequence[Term]) -> list[Term]:
        time = system.time + share * size + (1 - 2 * share) * margin
        moved = {state: state + shift for state, shift in zip(states, shifts, strict=True)}
        return substitute(system.rates, {system.time: time, **moved})

    first_time = {system.time: system.time + margin}
    first_rates = substitute(system.rates, first_time)
    # A root has an infinite derivative at zero, and error control copes better with none.
    rows = [
        {j: finite_or_zero(entry) for j, entry in row.items()}
        for row in jacobian(first_rates, (*states, system.time))
    ]
    drift = [size * row.pop(count, 0.0) for row in rows]
    per_size = 1.0 / size
    diagonal = per_size * (1 / _GAMMA)
    matrix = [
        {j: -entry for j, entry in row.items() if j != i} | {i: diagonal - row.get(i, 0.0)}
        for i, row in enumerate(rows)
    ]
    # A small pivot spoils the step, which is then rejected. A shorter one has a dominant diagonal.
    factors = Elimination(matrix, order)

    stages: list[list[Term]] = [[] for _ in states]
    shifts: list[Term] = []
    for a, c, share, d in zip(_A, _C, _TIMES, _D, strict=True):
        shifts = [_combine(a, k) for k in stages]
        rates = rates_at(share, shifts) if a else first_rates
        sides = [
            rate + per_size * _combine(c, k) + d * state_drift
            for rate, k, state_drift in zip(rates, stages, drift, strict=True)
        ]
        for k, stage in zip(stages, factors.solve(sides), strict=True):
            k.append(stage)
    change = [shift + k[-1] for shift, k in zip(shifts, stages, strict=True)]
    bends = [tuple(_combine(row, k) for row in _INTERPOLANT) for k in stages]

    # The embedded estimate says nothing of a stiff state between the ends of a long step. The
    # interpolant's defect f - u' does, once the step's matrix has turned it into a distance.
    ends = [(whole, *bend) for whole, bend in zip(change, bends, strict=True)]
    halfway = rates_at(0.5, [_combine((0.5, 0.25, 0.125, 0.0625), end) for end in ends])
    defects = [
        rate - per_size * _combine((1.0, 0.0, 0.25, 0.25), end)
        for rate, end in zip(halfway, ends, strict=True)
    ]
    error = [k[-1] for k in stages]
    return RodasStep(change, bends, error, factors.solve(defects), first_rates, rows)


def _combine(weights: Iterable[float], terms: Iterable[Term]) -> Term:
    total: Term = 0.0
    for weight, term in zip(weights, terms, strict=True):
        total = total + weight * term
    return total
