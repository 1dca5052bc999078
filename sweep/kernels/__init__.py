"""The compiled numerics. Kernels take arrays and return arrays; they know nothing of Dask or zarr."""

import numpy as np

Arrays = dict[str, np.ndarray]  # results, by name
