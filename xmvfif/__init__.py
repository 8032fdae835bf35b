"""Multivariate Fast Iterative Filtering for xarray and Dask.

Importing the package registers the ``.mvfif`` accessor on DataArray and Dataset.
"""

from xmvfif import _accessor, tutorial  # noqa: F401
from xmvfif._analysis.rqf import rqf
from xmvfif._arrays import Decomposition, decompose_array
from xmvfif._core.warning import DataWarning
from xmvfif._version import __version__
from xmvfif._xarray.decompose import decompose

__all__ = [
    "DataWarning",
    "Decomposition",
    "__version__",
    "decompose",
    "decompose_array",
    "rqf",
    "tutorial",
]
