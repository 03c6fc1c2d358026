"""Read what goes into a run's design: events, contrasts, timing, confounds and motion."""
