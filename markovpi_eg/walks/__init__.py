"""A walk through a model, step by step, and the page that shows it in a browser."""
