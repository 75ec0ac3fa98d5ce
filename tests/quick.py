"""The option --quick: from every file, the tests that were quickest when they last ran here."""

from collections import Counter

# Summed over the tests. On two cores, and after collecting, that leaves room within a minute.
BUDGET_SECONDS = 50.0
# For a test that has not run yet: about the mean of those that need no files or workers.
GUESSED_SECONDS = 0.3
COSTLY_FIXTURES = {"client", "tmp_path_factory"}
CACHE_KEY = "dask-ccop/seconds"


def within_budget(seconds, first, budget):
    """Each file gets the same time. Those that are named in `first` lead, and then the quickest."""
    spent = Counter()
    ends = {}
    for name in sorted(seconds, key=lambda name: (name not in first, seconds[name])):
        file = name.partition("::")[0]
        spent[file] += seconds[name]
        ends[name] = spent[file]
    chosen = set()
    for name in sorted(ends, key=ends.get):
        budget -= seconds[name]
        if budget < 0:
            break
        chosen.add(name)
    return chosen


class Quick:
    """A plugin that notes the time of each test in pytest's cache, in every run."""

    def __init__(self, config):
        self._config = config
        self._known = config.cache.get(CACHE_KEY, {})
        self._taken = Counter()

    def pytest_collection_modifyitems(self, items):
        if not self._config.getoption("quick"):
            return
        known = {one.nodeid: self._known[one.nodeid] for one in items if one.nodeid in self._known}
        new = {
            one.nodeid: GUESSED_SECONDS
            for one in items
            if one.nodeid not in known and COSTLY_FIXTURES.isdisjoint(one.fixturenames)
        }
        chosen = within_budget(known | new, new, BUDGET_SECONDS)
        self._config.hook.pytest_deselected(items=[k for k in items if k.nodeid not in chosen])
        items[:] = [one for one in items if one.nodeid in chosen]

    def pytest_runtest_logreport(self, report):
        self._taken[report.nodeid] += report.duration

    def pytest_sessionfinish(self):
        if not hasattr(self._config, "workerinput"):  # xdist's workers report to their controller
            self._config.cache.set(CACHE_KEY, self._known | self._taken)
