"""Sends a job to a worker, which must then run exactly the code that is loaded here."""

import pathlib
import pickle
import sys
import types

from rareq.compiler import digest, helpers
from rareq.errors import InputError
from rareq.running.batch import Job


def pack(job: Job) -> bytes:
    """The job with its fingerprints. The user's code goes by value, as it is loaded here.

    Its text goes along, which the quick compiler needs.
    """
    import cloudpickle

    from rareq.compiler.direct import sources

    classes = digest.foreign_classes(job.simulation.parts())
    values = [digest.python_of(value) for _, value in digest.reachable(classes)]
    kinds = types.FunctionType | types.ModuleType | type
    used = {digest.module_of(h) for h in values if isinstance(h, kinds) and digest.is_foreign(h)}
    names = {cls.__module__ for cls in classes} | {name for name in used if _is_loose(name)}
    names -= cloudpickle.list_registry_pickle_by_value()
    functions = (h for h in values if isinstance(h, types.FunctionType) and digest.is_foreign(h))
    texts = {file: sources.text_of(file) for file in {h.__code__.co_filename for h in functions}}
    modules = [sys.modules[name] for name in names if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return pickle.dumps(
            (sys.version_info[:2], cloudpickle.dumps((job, _fingerprints(job), texts)))
        )
    except Exception as error:  # whatever an object's own pickling raises
        raise InputError(f"the simulation cannot be sent to the workers: {error}") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_loose(module: str) -> bool:
    """Whether a module is the user's own file. An installed one is left to the workers."""
    parts = pathlib.Path(getattr(sys.modules.get(module), "__file__", None) or "").parts
    return not {"site-packages", "dist-packages"} & set(parts)


def _fingerprints(job: Job) -> dict[str, str]:
    classes = digest.foreign_classes(job.simulation.parts())
    helpers.refresh(classes)
    return {cls.__name__: digest.class_fingerprint(cls) for cls in classes}


def unpack(payload: bytes) -> Job:
    """The job, on a worker."""
    from rareq.compiler.direct import sources

    version, content = pickle.loads(payload)
    if version != sys.version_info[:2]:  # a worker that joined late was never asked
        raise InputError("a worker runs another version of Python: use one version everywhere")
    try:
        job, expected, texts = pickle.loads(content)
    except Exception as error:  # whatever importing the user's modules raises
        raise InputError(f"a worker cannot load the simulation: {error}") from None
    if differing := [n for n, found in _fingerprints(job).items() if found != expected.get(n)]:
        raise InputError(
            f"a worker would run other code for {', '.join(sorted(differing))}: an "
            "installed package that this uses is not the same there"
        )
    sources.lent.update(texts)
    return job
