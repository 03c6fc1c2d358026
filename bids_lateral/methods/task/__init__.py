"""The task's GLM, its intervals, and the measures of its timing and noise."""
