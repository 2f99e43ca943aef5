"""Whether two processes, or two semantics, agree."""
