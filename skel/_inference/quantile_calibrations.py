"""Calibrations that rest on the structure of quantile regression."""

import hashlib
from dataclasses import replace
from functools import partial

import numpy as np

from .._models.quantile.sample import QuantileSample
from .._numerics import Array
from .._numerics.divergences import EL
from .._numerics.gel import Status, adjust, solve_dual
from .._numerics.parallel import block_size
from .calibrations import DRAW_TOLERANCE, Question, corrected, likelihood, null_statistics
from .procedures import Procedure, UpperTail
from .profile import Profiler
from .references import Draws
from .resampling import count_failed

_MAX_REPEATED_ROWS = 1_000_000
_THIN_TAIL = 12  # rows in the thinner tail per parameter, below which "auto" simulates
_SIMULATION_BUDGET = 100_000  # on n k^2, which the cost of one draw is proportional to
_REMEMBERED = 16

# A simulated law depends on X and the seed but not on y, so successive verbs can share it.
_simulated: dict[bytes, tuple[Array, ...]] = {}


def _obstacle(sample: QuantileSample) -> str | None:
    """Why samples cannot be simulated under the null, if they cannot."""
    if sample.binding:
        return "censoring"
    if sample.clustered:
        return "clusters"
    if np.abs(sample.frequencies - np.rint(sample.frequencies)).max() > 1e-9:
        return "a sample_weight that is not whole numbers"
    if sample.size > _MAX_REPEATED_ROWS:
        return f"more than {_MAX_REPEATED_ROWS:,} rows"
    return None


def _refuse(calibration: str, obstacle: str | None) -> None:
    if obstacle is not None:
        raise ValueError(
            f"calibration={calibration!r} is not valid with {obstacle}; use 'bartlett' or "
            "'bootstrap'."
        )


def choose(sample: QuantileSample, df: int) -> str:
    """What "auto" means: simulate where the thinner tail holds few rows per parameter."""
    k = sample.to_params.shape[1]
    thin = sample.tail_rows < _THIN_TAIL * k
    affordable = sample.size * k * k <= _SIMULATION_BUDGET
    return "simulated" if thin and affordable and not _obstacle(sample) else "bartlett"


def bartlett_simple(question: Question[QuantileSample]) -> Procedure:
    """Whang's (34), which needs no bandwidth."""
    sample = question.fitted
    _refuse("bartlett-simple", "clusters" if sample.clustered else None)
    return corrected(
        question, [sample.simple_shape(basis) for basis in question.restrictions.basis]
    )


def _simulate(
    sample: QuantileSample, free: Array, rng: np.random.Generator, count: int
) -> tuple[Array, Array]:
    profiler = Profiler(EL, tolerance=DRAW_TOLERANCE)
    return null_statistics(profiler, sample.null_model(rng, count), free, count)


def simulated(question: Question[QuantileSample]) -> Procedure:
    """The statistic's law given X, under stand-in errors on which it hardly depends."""
    sample, free, sampler = question.fitted, question.restrictions.free, question.sampler
    _refuse("simulated", _obstacle(sample))
    statistic, design = likelihood(question), sample.repeated_design
    settings = (sampler.seed, sampler.n_resamples, sample.smoothing, free.shape, design.shape)
    key = hashlib.sha256(f"{settings} {sample.model.score.bandwidth:.10g}".encode())
    key.update(design.matrix.tobytes() + (free @ free.swapaxes(1, 2)).round(10).tobytes())
    draws = _simulated.get(key.digest())
    if draws is None:
        task = partial(_simulate, sample, free)
        draws = sampler.run(task, block_size(design.shape[0]), len(free), "Simulating")
        if len(_simulated) >= _REMEMBERED:
            _simulated.clear()
        if draws[1].size <= 100_000:
            _simulated[key.digest()] = draws
    usable, values = draws
    laws = [Draws(column, slack=1e-9) for column in values[usable].T]
    return UpperTail(statistic=statistic, references=laws, n_failed=count_failed(usable))


def _simulate_signs(
    sample: QuantileSample, rng: np.random.Generator, count: int
) -> tuple[Array, Array]:
    signs = sample.null_signs(rng, count)
    dual = solve_dual(*adjust(signs, np.ones(signs.shape[0])), np.zeros((count, signs.shape[1])))
    return dual.status != Status.NOT_CONVERGED, dual.statistic


def exact(question: Question[QuantileSample]) -> Procedure:
    """Unsmoothed adjusted EL, whose law given X is known: Chernozhukov, Hansen and Jansson."""
    sample, restrictions = question.fitted, question.restrictions
    _refuse("exact", _obstacle(sample) or ("sample_weight" if sample.weighted else None))
    if restrictions.free.shape[2]:
        raise ValueError(
            "calibration='exact' is for the whole parameter vector: use it in hypothesis_test or "
            "confidence_region without params, or use 'simulated' for a part."
        )
    plain = likelihood(question)
    unsmoothed = replace(sample.model, score=sample.model.score.with_bandwidth(0.0))
    task, per_block = partial(_simulate_signs, sample), block_size(int(sample.size))
    usable, values = question.sampler.run(task, per_block, 1, "Simulating")
    return UpperTail(
        statistic=replace(plain, model=unsmoothed, profiler=Profiler(EL, adjusted=True)),
        plain=plain,
        references=[Draws(values[usable], slack=1e-9)] * restrictions.count,
        n_failed=count_failed(usable),
    )
