"""Numba's cache of compiled code, made to survive damaged files and full disks."""

import hashlib
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

# Numba misses edits to callees in other files.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:10]


class _CheckedFiles(IndexDataCacheFile):
    """Cache files with a checksum. Damaged machine code may still unpickle, and then crash or miscompute."""

    def save(self, key: Any, data: Any) -> None:
        content = self._dump(data)
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        digest, content = super().load(key) or (None, b"")
        return pickle.loads(content) if digest == hashlib.sha256(content).digest() else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # the next save replaces it
            return {}


class _ForgivingCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, f"{self._impl.filename_base}-{_DIGEST}", stamp)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Add the version of rocket-fft to the key, since compiled code calls into that library."""
        import rocket_fft  # here, since with SciPy's transforms it would be a third of our import

        return *super()._index_key(signature, codegen), rocket_fft.__version__

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle raises almost any kind
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, data)


def enable_cache(dispatcher: Any) -> None:
    dispatcher._cache = _ForgivingCache(dispatcher.py_func)
