"""Side conditions for the rules of `optional.egg`, and where those are worth firing. Nothing here merges a class."""
