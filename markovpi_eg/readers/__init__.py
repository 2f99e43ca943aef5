"""Other tools' models. A reader makes a `network.Network`, and `translation` makes the lowered form of that."""
