"""A smoother, prepared to turn points into moment problems."""

from dataclasses import replace

import numpy as np

from ..._inference.design import SamplingDesign
from ..._numerics import Array
from ..._numerics.divergences import get_divergence
from ..._numerics.kernels import get_kernel
from ..._numerics.order import spread
from .bandwidth import default_bandwidths
from .families import FAMILIES
from .function import FunctionProblem, UserMoments
from .problems import LocalProblem, MeanProblem
from .record import LocalData, Smoother, Specification
from .windows import Neighbourhoods, Placement, Windows


def _moment_count(data: LocalData, specification: Specification) -> int:
    start, table = specification.initial_params, data.instruments or data.regressors
    width = max(table.basis.shape[1], 0 if start is None else len(start))
    return width * (1 + specification.degree * data.z.shape[1])


def automatic_bandwidths(data: LocalData, specification: Specification) -> Array:
    """The default rule."""
    return default_bandwidths(
        data.z,
        data.regressors.values @ data.regressors.basis,
        data.y,
        data.design.row_weights,
        get_kernel(specification.kernel),
        _moment_count(data, specification),
        specification.degree,
    )


def curve_smoother(z: Array, y: Array, design: SamplingDesign) -> Smoother:
    """The local linear regression of y on one variable, with every default."""
    data = LocalData.of(z[:, None], np.empty((len(y), 0)), None, y, design, True)
    specification = Specification(degree=1)
    return Smoother(data, specification, automatic_bandwidths(data, specification))


def first_stage(smoother: Smoother) -> list[Smoother]:
    """The local regression of each regressor on the instruments."""
    data, given = smoother.data, smoother.specification
    base = replace(data, regressors=data.instruments or data.regressors, instruments=None)
    linear = Specification(
        kernel=given.kernel, divergence=given.divergence, max_iter=given.max_iter
    )
    stages = [replace(base, y=np.ascontiguousarray(column)) for column in data.regressors.values.T]
    return [Smoother(stage, linear, 2 * automatic_bandwidths(stage, linear)) for stage in stages]


class LocalSample:
    """A smoother with its neighbourhoods and whitened columns."""

    def __init__(self, smoother: Smoother) -> None:
        data, specification = smoother.data, smoother.specification
        self.degree, self.max_iter = specification.degree, specification.max_iter
        self.divergence = get_divergence(specification.divergence)
        self.bandwidths, self.origin = smoother.bandwidths, data.median
        self.basis, self.null = data.regressors.basis, data.regressors.null
        self.size, self.width = data.design.size, _moment_count(data, specification)
        self.neighbourhoods = Neighbourhoods(
            (data.z - self.origin) / self.bandwidths,
            data.design.row_weights,
            get_kernel(specification.kernel),
            2 * self.width,
        )
        regressors, instruments = data.regressors.values, data.instruments
        self.user = None
        if specification.family is not None:
            self.family = FAMILIES[specification.family]
            white = None if instruments is None else instruments.values @ instruments.basis
            self.columns = regressors @ self.basis, white, data.y
            return
        assert specification.initial_params is not None
        given = regressors if instruments is None else instruments.values
        function, jacobian = specification.function, specification.jacobian
        self.user = UserMoments(function, jacobian, data.y, regressors, given)
        self.start = specification.initial_params
        if len(self.start) == len(self.basis):  # assume that they are coefficients
            self.basis = self.basis * min(spread(data.y, data.design.row_weights) or 1.0, 1.0)
        else:
            self.basis = np.diag(np.where(self.start == 0, 1.0, np.abs(self.start)))
            self.null = np.zeros((len(self.start), 0))

    def check(self) -> None:
        """Refuse a faulty moment function."""
        if self.user is not None:
            self.user.check(self.start, self.basis)

    def place(self, points: Array) -> Placement:
        """The windows at some values of the smoothing variables."""
        return self.neighbourhoods.place((points - self.origin) / self.bandwidths)

    def blocks(self, placement: Placement) -> list[Array]:
        """Groups of windows to solve at once; a user's function takes them one at a time."""
        return self.neighbourhoods.blocks(placement, self.width, 5_000 if self.user is None else 1)

    def problem(self, placement: Placement) -> tuple[Windows, LocalProblem]:
        """The moment conditions of one such group."""
        windows = self.neighbourhoods.gather(placement)
        shared = self.basis, self.degree, self.max_iter
        if self.user is None:
            return windows, MeanProblem(windows, self.family, self.columns, *shared)
        return windows, FunctionProblem(windows, self.user, self.start, *shared)
