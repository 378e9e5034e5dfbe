"""Where Metropolis chains start, how they warm up, and when they have run long enough."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from ..._features import Array
from ..._priors.space import Space
from ..least_squares import Residuals, central_jacobian, cost, descend
from .chains import Chains, r_hat
from .transport import fitted_map

CHAINS = 256  # fewer would leave the kernel's lanes idle, and tell the map too little
DRAWS = 4096  # kept from all chains together, and as many for fitting their proposal

_DESCENT_STEPS = 4  # toward each start
_IMPLAUSIBLE = 15  # in the log density, below the best quarter of the starts
_WARM_UP = (10, 15, 20)  # steps, with a new proposal for each stretch
_TUNING_STEPS = 8  # after a proposal has been fitted again
_FIRST_ROUND, _USUAL_STEPS = 64, 300  # the latter is only for a first estimate of the progress
_GROWTH = 3  # the most by which a round multiplies the chains' length
_MARGIN = 1.15  # on the length that the chains seem to need
_DISCARDED = 0.2  # of the steps after the warm-up, since the proposal was still poor
_MOST_PROPOSALS = 1024  # among the points that a map is fitted to; more make the chains stick
_SLACK = 2.0  # in the log density, by which one of those may be below nearly all the chains
_MOST_TRIED = 50  # steps whose proposals are remembered
_THINNING = 4  # closer steps are too alike to add much


def starts(residuals: Residuals, space: Space, fitted: Array, random: np.random.Generator) -> Array:
    """Return a start for each chain, by randomize-then-optimize: fits to noisy data and priors.

    Each begins at its linear solution. From the fit itself, it would not get far along the ridge,
    and chains that start too close together agree long before they have spread.
    """
    slopes = central_jacobian(residuals, space, fitted)
    noise = random.standard_normal((CHAINS, slopes.shape[1]))
    points = space.folded(fitted + noise @ np.linalg.pinv(slopes))
    for share in (0.5, 0.5, 0.5, 0):  # of the way from the fit, for a point without a beat
        lost = np.isinf(cost(residuals(points)))
        if not lost.any():
            break
        points[lost] = fitted + share * (points[lost] - fitted)
    points = descend(residuals, space, points, _DESCENT_STEPS, noise)[0]

    # Fits pile up on a bound, or stay where they began, and the chains need some spread.
    width = np.minimum(1 / np.linalg.norm(slopes, axis=1), space.extent)
    moved = space.folded(points + 0.3 * width * random.standard_normal(points.shape))
    points = np.where(np.isfinite(cost(residuals(moved)))[:, None], moved, points)
    energies = cost(residuals(points)) / 2
    plausible = energies <= np.quantile(energies, 0.25, method="lower") + _IMPLAUSIBLE
    return points[np.sort(np.resize(np.flatnonzero(plausible), CHAINS))]


class Sampler:
    """Chains from the rows of `points`, whose proposal is learned as they go.

    Learning only from where they have been would draw them together, and narrow the intervals. So
    some refused proposals count too, if they are about as plausible as the chains' own points.
    """

    def __init__(
        self, residuals: Residuals, space: Space, points: Array, random: np.random.Generator
    ) -> None:
        self.residuals, self._space, self._random = residuals, space, random
        self._visited, self._tried = [points], deque[tuple[Array, Array]](maxlen=_MOST_TRIED)
        self._chains = Chains(self._energy, points, random)

    def change_to(self, residuals: Residuals) -> None:
        """Go on with another posterior, which is much like the last."""
        self.residuals = residuals
        self._chains.refresh()

    def warm_up(self) -> Array:
        """Return the points of the last steps, by step and chain."""
        for steps in _WARM_UP:
            self._adapt(multimodal=False)
            visited = self._run(steps, tune=True)
        return visited

    def run_until_agreed(
        self,
        largest_r_hat: float,
        most_steps: int,
        reached: Callable[[float], object],
        unsheared: Callable[[Array], Array] = np.asarray,
    ) -> Array:
        """Return the `unsheared` points that the chains visit, by step and chain.

        The proposal is fitted again for each round. `reached` is told the share of the steps done.
        """
        visited, end, expected = list[Array](), _FIRST_ROUND, _USUAL_STEPS
        while True:
            self._adapt(multimodal=True)
            self._run(_TUNING_STEPS, tune=True)
            while (done := _THINNING * len(visited)) < end:
                visited.append(unsheared(self._run(_THINNING)[-1]))
                reached(done / expected)
            kept = np.array(visited[round(_DISCARDED * len(visited)) :])
            # The variance between chains falls in proportion to their length.
            needed = done * (r_hat(kept) ** 2 - 1) / (largest_r_hat**2 - 1)
            if needed < done or done >= most_steps:
                return kept
            expected = math.ceil(min(_MARGIN * needed, most_steps))
            end = min(expected, _GROWTH * done)

    def _energy(self, points: Array) -> Array:
        energies = cost(self.residuals(points)) / 2
        self._tried.append((points.copy(), energies.copy()))
        return energies

    def _run(self, steps: int, *, tune: bool = False) -> Array:
        visited = self._chains.run(steps, tune=tune)
        self._visited += list(visited[::-_THINNING][::-1].copy())
        return visited

    def _adapt(self, *, multimodal: bool) -> None:
        own = thinned(np.array(self._visited[len(self._visited) // 3 :]), DRAWS - _MOST_PROPOSALS)
        tried, energies = map(np.array, zip(*self._tried, strict=True))
        self._tried.clear()
        limit = np.quantile(self._chains.energies, 0.95, method="lower") + _SLACK
        plausible = self._random.permutation(np.argwhere(energies <= limit))
        steps, chains = plausible[: len(own) * _MOST_PROPOSALS // (DRAWS - _MOST_PROPOSALS)].T
        by_chain = np.argsort([*np.arange(len(own)) * CHAINS // len(own), *chains], kind="stable")
        points = np.vstack([own, tried[steps, chains]])[by_chain]
        transport = fitted_map(self.residuals, self._space, points)
        self._chains.adapt(transport, points, multimodal=multimodal)


def thinned(visited: Array, count: int = DRAWS) -> Array:
    """Return points from evenly spaced steps of every chain, with each chain's together."""
    length, chains, size = visited.shape
    steps = np.linspace(length - 1, 0, min(length, count // chains)).astype(int)
    return visited[steps].swapaxes(0, 1).reshape(-1, size)
