"""The means of declaring and checking options. The options themselves are in ``settings.py``.

Nothing here imports a heavy library, so that ``--help`` stays quick.
"""
