"""All that exists only for earlier releases: their pickles, and the rules of their stores.

Nothing else in the package names a release. `pyproject.toml` lists the few modules that may
import from here.

For pickles start with `former_modules`, which leads to `pickles`. For stores see `stores`.
"""
