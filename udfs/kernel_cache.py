"""numba's cache of machine code, with two things more.

It reads a cache that it cannot write to, such as one that an administrator has filled. And it loads
code without first importing all that numba needs for compiling, which takes half a second. Both
rest on numba's inner parts, so any failure falls back on numba's own way.
"""

import inspect
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import caching
from numba.core.runtime import rtsys


def _shared_folder(source: str) -> str:
    """Where numba would keep a file's kernels, if it could write there."""
    if numba.config.CACHE_DIR:
        own = caching._CacheLocator.get_suitable_cache_subpath(source)
        return os.path.join(numba.config.CACHE_DIR, own)
    return os.path.join(os.path.dirname(source), "__pycache__")


class _Anywhere(caching._SourceFileBackedLocatorMixin, caching._CacheLocator):
    """The last resort, where no folder can be written to."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._py_file, self._lineno = source, function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return _shared_folder(self._py_file)

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Anywhere":
        return cls(function, source)


class _Implementation(caching.CompileResultCacheImpl):
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _Anywhere)


class Cache(caching.FunctionCache):
    _impl_class = _Implementation

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            rtsys.initialize(context)
            key, stamp = (
                self._index_key(signature, context.codegen()),
                self._impl.locator.get_source_stamp(),
            )
            for folder in dict.fromkeys(
                [self._cache_path, _shared_folder(inspect.getfile(self._py_func))]
            ):
                with suppress(OSError):
                    index = caching.IndexDataCacheFile(folder, self._impl.filename_base, stamp)
                    if (found := index.load(key)) is not None:
                        return self._impl.rebuild(context, found)
        with suppress(OSError):
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)
