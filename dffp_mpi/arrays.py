"""Array types. Compiled kernels take their signature from these annotations."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = Annotated[NDArray[np.float64], "float64[::1]"]
Rows: TypeAlias = Annotated[NDArray[np.float64], "float64[:, ::1]"]
Stack: TypeAlias = Annotated[NDArray[np.float64], "float64[:, :, ::1]"]
Indices: TypeAlias = Annotated[NDArray[np.int64], "int64[::1]"]
Flags: TypeAlias = Annotated[NDArray[np.bool_], "boolean[::1]"]
IndexRows: TypeAlias = Annotated[NDArray[np.int64], "int64[:, ::1]"]
Points: TypeAlias = NDArray[Any]  # one vector, or a row for each agent
