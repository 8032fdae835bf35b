"""Let a second pass make its input anew, so that the first need not keep it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import xarray as xr


def read_again(source: xr.Variable, after: Sequence[xr.Variable] = ()) -> xr.Variable:
    """Return a copy with tasks of its own, which start only once ``after`` is known."""
    if source.chunks is None:
        return source
    parents = [each.data for each in after if each.chunks is not None]
    return source.copy(data=_bind(source.data, parents))


def _bind(array: Any, parents: Sequence[Any]) -> Any:
    import dask.array
    from dask.blockwise import Blockwise
    from dask.graph_manipulation import bind
    from dask.highlevelgraph import HighLevelGraph

    layers = dict(array.dask.layers)
    for name, layer in layers.items():
        if isinstance(layer, Blockwise):
            continue
        if any(map(_is_shuffle, layer.values())):
            return array  # A cluster's shuffle runs once; its output can spill to disk.
        layers[name] = {key: _as_tuple(task) for key, task in layer.items()}
    graph = HighLevelGraph(layers, array.dask.dependencies)
    spelt_out = dask.array.Array(graph, array.name, array.chunks, meta=array)
    # A cluster holds back reads, until they are needed, only if they wait on few tasks.
    return bind(spelt_out, parents or None, split_every=False)


def _is_shuffle(task: Any) -> bool:
    return callable(task) and type(task).__module__.startswith("distributed.shuffle")


def _as_tuple(task: Any) -> Any:
    """Spell out a task's dependencies: `bind` renames none inside a task object."""
    if not (callable(task) and hasattr(task, "dependencies")):
        return task
    keys = list(task.dependencies)
    return partial(_run, task, tuple(keys)), keys


def _run(task: Callable[..., Any], keys: Sequence[Any], values: Sequence[Any]) -> Any:
    return task(dict(zip(keys, values, strict=True)))
