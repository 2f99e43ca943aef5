"""Steps, splits, orders and numbers fragments in compiled loops. The e-graph is asked only about shapes."""
