"""The same work as `statespace`, as compiled loops over packed arrays."""
