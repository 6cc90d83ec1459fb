"""Search a circuit for a short logical error, within a time limit.

stim's search cannot be interrupted, so it runs in a child process: this file, as a script that imports only stim.
"""

import faulthandler
import subprocess
import sys
import warnings
from contextlib import suppress
from functools import lru_cache

import stim

SECONDS = 3.0

# Ever wider searches: (the most detectors that a partial error may flip, whether adding a fault must not raise that).
_SEARCHES = [(2, True), (4, True), (8, True), (4, False), (6, False)]


@lru_cache(maxsize=64)  # a sweep asks once for each noise strength
def fewest_faults_found(circuit: str) -> int | None:
    """Return the size of the smallest set of faults found that flips an observable and no detector."""
    command = [sys.executable, "-P", __file__, str(2 * SECONDS)]
    try:
        output = subprocess.run(
            command, input=circuit.encode(), capture_output=True, timeout=SECONDS, check=True
        ).stdout
    except subprocess.TimeoutExpired as stopped:
        output = stopped.stdout or b""
    except (OSError, subprocess.CalledProcessError) as error:
        warnings.warn(f"the circuit's distance was not checked, as the search failed: {error}", stacklevel=1)
        return None
    return min(map(int, output.split()), default=None)


def _print_sizes(circuit: stim.Circuit) -> None:
    for detectors, only_shrinking in _SEARCHES:
        with suppress(ValueError):  # this search found none
            faults = circuit.search_for_undetectable_logical_errors(
                dont_explore_detection_event_sets_with_size_above=detectors,
                dont_explore_edges_with_degree_above=detectors,
                dont_explore_edges_increasing_symptom_degree=only_shrinking,
                canonicalize_circuit_errors=True,
            )
            print(len(faults), flush=True)


if __name__ == "__main__":
    faulthandler.dump_traceback_later(float(sys.argv[1]), exit=True)  # ends the search even if the parent was killed
    _print_sizes(stim.Circuit(sys.stdin.read()))
