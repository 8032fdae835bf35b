"""Let a second pass over an array read it anew, inside its own tasks.

If both passes used the same tasks, all of the input would wait in memory between them.
Copies of those tasks would not help, since Dask may run all the copies early. So one
task reads a few blocks, by running their part of the graph privately. It cannot start
before the first pass has ended, and its blocks need nothing else:

    first pass -> filters -> read (blocks 0 to 7) -> decompose block 0, 1, ...
                          -> read (blocks 8 to 15) -> ...

What many blocks need, such as a mean over all of them, stays a task of its own. A
reading task has the annotations of the tasks that it runs.
"""

import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

import dask.array
from dask.base import tokenize
from dask.core import flatten, get_dependencies, istask
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.utils import key_split, parse_bytes

Key = Any

_NAME = "reread"
# One task reads at most this many blocks, and no task is repeated in many more.
_GROUP = 8
# These annotations say where a task may run, so tasks that differ in one stay apart.
_PLACEMENT = ("workers", "allow_other_workers", "resources", "executor")


def read_again(array: Any, after: Sequence[Any] = (), parts: Sequence[Any] = ()) -> Any:
    """Return a Dask array that is computed anew, apart from its ancestors ``after``.

    If its blocks are tuples, ``parts`` are the arrays whose blocks they hold.
    """
    graph = dict(array.__dask_graph__())
    needs = cache(partial(_dependencies, graph))
    blocks = list(flatten(array.__dask_keys__()))
    known = set(flatten([each.__dask_keys__() for each in after]))
    limit = parse_bytes(dask.config.get("array.chunk-size"))
    held = sum(math.prod(each.chunksize) * each.itemsize for each in parts or [array])
    size = min(max(limit // max(held, 1), 1), _GROUP)
    most = min(_GROUP * size, len(blocks) - 1)
    users: Counter[Key] = Counter()

    def is_private(key: Key) -> bool:
        if key in known or not all(each in graph for each in needs(key)):
            return False  # Only a cluster can resolve what was scattered to it.
        if key in needs(key) or not (needs(key) or istask(graph[key])):
            return False  # A future, or data.
        # A cluster's shuffle runs once, on workers of its choice, and spills to disk.
        if any(key_split(each) == "shuffle-barrier" for each in needs(key)):
            return False
        return users[key] <= most or _is_reading(key)

    for block in blocks:
        users.update(list(_ancestors(block, needs, is_private)))

    # Blocks that share a task, as the parts of one stored chunk do, are read together.
    groups: list[tuple[list[Key], set[Key]]] = []
    latest: dict[Key, int] = {}
    for block in blocks:
        tasks = set(_ancestors(block, needs, is_private))
        number = max((latest.get(key, -1) for key in tasks), default=-1)
        if number < 0 or len(groups[number][0]) == size:
            number = len(groups)
            groups.append(([], set()))
        groups[number][0].append(block)
        groups[number][1].update(tasks)
        latest.update(dict.fromkeys(tasks, number))

    token = tokenize(array, *after, size)
    name, below = f"block-{token}", array.__dask_graph__()
    annotations = _annotations(below)
    picks: dict[Key, Any] = {}
    readings: dict[str, dict[Key, Task]] = {}  # By layer: each has its own annotations.
    layers: dict[str, Any] = {name: picks}
    for number, (members, tasks) in enumerate(groups):
        keys = [(name, *block[1:]) for block in members]
        joint = _join(annotations[key] for key in annotations.keys() & tasks)
        if joint is None:  # No one worker may run all of these tasks.
            for key, block in zip(keys, members, strict=True):
                picks[key] = Task(key, operator.itemgetter(0), List(TaskRef(block)))
            continue
        given = list(
            {*members, *(each for key in tasks for each in needs(key))} - tasks
        )
        run = partial(_run, {key: graph[key] for key in tasks}, members, given)
        reading = Task((f"{_NAME}-{token}", number), run, *map(TaskRef, given))
        layer = f"{_NAME}-{tokenize(token, joint)}"
        readings.setdefault(layer, {})[reading.key] = reading
        layers[layer] = MaterializedLayer(readings[layer], joint)
        for place, key in enumerate(keys):
            picks[key] = Task(key, operator.itemgetter(place), reading.ref())
    # Any layer may hold a task that is still needed, so none may be fused away.
    whole = HighLevelGraph(
        {**below.layers, **layers},
        {
            **below.dependencies,
            **{layer: set(below.layers) for layer in readings},
            name: {*below.layers, *readings},
        },
    )
    return dask.array.Array(whole, name, array.chunks, meta=array)


def _annotations(graph: HighLevelGraph) -> dict[Key, dict[str, Any]]:
    """Return those of each task that has any; Dask allows functions of the key."""
    return {
        key: {
            name: value(key) if callable(value) else value
            for name, value in layer.annotations.items()
        }
        for layer in graph.layers.values()
        if layer.annotations
        for key in layer
    }


def _join(annotations: Iterable[Mapping[str, Any]]) -> dict[str, Any] | None:
    """Return the annotations of one task that runs several, unless they conflict."""
    joint: dict[str, Any] = {}
    for each in annotations:
        for name, value in each.items():
            earlier = joint.setdefault(name, value)
            if name in ("priority", "retries"):
                joint[name] = max(earlier, value)
            elif name in _PLACEMENT and earlier != value:
                return None
    return joint


def _dependencies(graph: Mapping[Key, Any], key: Key) -> set[Key]:
    declared = getattr(graph[key], "dependencies", None)  # With those outside it.
    return get_dependencies(graph, key) if declared is None else set(declared)


def _is_reading(key: Key) -> bool:
    return bool(key_split(key) == _NAME)


def _ancestors(
    block: Key, needs: Callable[[Key], set[Key]], is_private: Callable[[Key], bool]
) -> Iterator[Key]:
    """Yield the private tasks that make a block."""
    waiting, seen = [block], {block}
    while waiting:
        if is_private(key := waiting.pop()):
            yield key
            if not _is_reading(key):  # What an earlier reading has kept stays kept.
                waiting += needs(key) - seen
                seen |= needs(key)


def _run(
    tasks: Mapping[Key, Any], wanted: list[Key], given: list[Key], *values: Any
) -> Any:
    known = dict(zip(given, map(DataNode, given, values), strict=True))
    return dask.get({**tasks, **known}, wanted, callbacks=())
