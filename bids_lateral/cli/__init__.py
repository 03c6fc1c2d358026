"""The four commands: they parse their arguments, run the workflow, and report how it went."""
