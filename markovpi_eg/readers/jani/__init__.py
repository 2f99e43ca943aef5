"""JANI, the JSON format for networks of automata."""
