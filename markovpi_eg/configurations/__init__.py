"""States as a person follows them: with names that keep their spelling, and steps that say who acts."""
