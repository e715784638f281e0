"""Send a problem to other processes: pickled once, and unpickled once in each."""

import hashlib
import importlib
import pickle
import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

_SMALL = 1 << 16  # Bytes that are cheaper to send with every job than to ask about.
_MOST_KEPT = 10  # Parcels that a worker keeps: those of two runs.
_ADVICE = (
    "Give data as a formula, such as 'sin(pi*x)', or as a function defined at the top level of "
    "a module that the workers can import; or leave executor out to use threads"
)
# An Executor has no place for a worker's own state, so it lives here. Entries are keyed by their
# content, so the cache can change the time that a run takes but never its result.
_unpacked: OrderedDict[bytes, object] = OrderedDict()
_lock = threading.Lock()


class Missing:
    """A worker's answer that it has not got a parcel, which must then be sent whole."""


class Parcel(NamedTuple):
    """A pickled object, or only its digest."""

    digest: bytes
    content: bytes | None

    @classmethod
    def of(cls, shared: object, executor: object) -> "Parcel":
        """Pickle as the executor would: clusters use cloudpickle, which takes lambdas too."""
        dumps: Callable[[object], bytes] = pickle.dumps
        if not isinstance(executor, ProcessPoolExecutor):
            with suppress(ImportError):
                dumps = importlib.import_module("cloudpickle").dumps
        try:
            content = dumps(shared)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise TypeError(
                f"executor needs a problem that can be pickled, and this one cannot ({error}). "
                + _ADVICE
            ) from None
        return cls(hashlib.sha256(content).digest(), content)

    def light(self) -> "Parcel":
        """Return the parcel without its content, if that is large."""
        return self if len(self.content or b"") < _SMALL else Parcel(self.digest, None)

    def open(self) -> object:
        """Return the object, or Missing."""
        with _lock:
            if self.digest not in _unpacked:
                if self.content is None:
                    return Missing()
                try:
                    _unpacked[self.digest] = pickle.loads(self.content)
                except (AttributeError, ImportError) as error:
                    raise TypeError(
                        f"a worker could not unpickle the problem ({error}). {_ADVICE}"
                    ) from None
            _unpacked.move_to_end(self.digest)
            while len(_unpacked) > _MOST_KEPT:
                _unpacked.popitem(last=False)
            return _unpacked[self.digest]


def call(work: Callable[..., Any], parcels: list[Parcel], job: object) -> Any:
    """Do one job in a worker."""
    shared = [parcel.open() for parcel in parcels]
    if any(isinstance(each, Missing) for each in shared):
        return Missing()
    return work(*shared, job, lambda: None)
