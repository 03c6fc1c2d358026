"""The release, and the version of what it stores."""

__version__ = "0.4.0"

# Raise it, and add a migration in outputs/, whenever stored outputs change meaning or shape.
FORMAT_VERSION = 3
