"""Large families of instances: the kernel evaluates them, and refers to the e-graph those that could be congruent."""
