"""One convex step: the scheme, and the Numba and torch back ends that run it."""
