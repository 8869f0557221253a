"""What mcbe changes in Numba, so that kernels compile and load in half the time.

This is the only module that touches Numba's private names. Importing it fails if any of them has
changed, and `jit` then takes Numba's plain path.
"""

import contextlib
import gc
import inspect
import pickle
import zlib
from collections.abc import Callable
from typing import Any

from numba.core import base, caching, codegen, compiler, entrypoints, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import CPUTargetOptions
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.types.misc import unliteral

from mcbe._support.sources import fingerprint


def _expect(function: Any, arguments: int, *names: str) -> None:
    """Insist that one of Numba's functions takes this many arguments, and uses these names."""
    code = inspect.unwrap(function).__code__
    if code.co_argcount != arguments or not set(names) <= set(code.co_names):
        raise ImportError(f"Numba's {function.__qualname__} has changed")


# Everything that we call, replace or set below. To replace a name that Numba no longer uses would
# raise no error, and with `_source_stamp` it would let the cache serve stale code.
_expect(caching.Cache._load_overload, 3, "_cache_file", "load")
_expect(caching.Cache._save_overload, 3, "_cache_file", "save")
_expect(caching.IndexDataCacheFile._load_index, 1, "_source_stamp", "_index_path")
_expect(caching.IndexDataCacheFile._save_index, 2, "_source_stamp", "_dump")
_expect(caching.IndexDataCacheFile.load, 2)
_expect(caching.IndexDataCacheFile.save, 3)
_expect(codegen.JITCodeLibrary._optimize_functions, 2, "_codegen", "_data_layout")
_expect(codegen.JITCodeLibrary._optimize_final_module, 1)
_expect(codegen.JITCodeLibrary._finalize_final_module, 1, "_finalized")
_expect(codegen.JITCodeLibrary.enable_object_caching, 1)
_expect(compiler.Compiler.compile_extra, 2, "state")
_expect(compiler.Compiler.__init__, 8, "targetctx", "library", "flags")
_expect(compiler.Flags.no_compile.fset, 2)
_expect(base.BaseContext.insert_user_function, 4)
_expect(CPUDispatcher.compile, 2, "_cache", "load_overload", "save_overload", "add_overload")
_expect(CPUDispatcher.add_overload, 2, "overloads", "signature")
_expect(CPUDispatcher.get_call_template, 3)
_expect(CPUDispatcher._numba_type_.fget, 1, "Dispatcher")
_expect(CPUDispatcher._compilation_chain_init_hook, 1)
_expect(entrypoints.init_all, 0)
_expect(rtsys.initialize, 2)


class _ForgivingCache:
    """A kernel's cache on disk, whose every failure means only that it is compiled again."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # The public method would first import all of the compiler, for half a second.
            rtsys.initialize(context)
            return self._cache._load_overload(signature, context)
        except Exception:
            with contextlib.suppress(Exception):
                self._cache.flush()  # A new index, so that the next run finds good entries.
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            self._cache.save_overload(*arguments)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)


def _check_contents(cache: Any) -> None:
    """Store a checksum with each entry: LLVM would crash on damaged machine code, not raise.

    The key goes in too, since two processes that compile at once can choose the same file.
    """
    files = cache._cache_file
    save, load = files.save, files.load

    def checked_save(key: Any, data: Any) -> None:
        packed = files._dump((key, data))
        save(key, (zlib.crc32(packed), packed))

    def checked_load(key: Any) -> Any:
        if (entry := load(key)) is None or zlib.crc32(entry[1]) != entry[0]:
            return None
        own_key, data = pickle.loads(entry[1])
        return data if own_key == key else None

    files.save, files.load = checked_save, checked_load


class _Library(codegen.JITCodeLibrary):
    """LLVM code that is optimised as a whole, and not first function by function."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _PartLibrary(_Library):
    """LLVM code that is only ever copied into its callers, and so is optimised only there."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Compiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _PartCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _PartLibrary(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        key = object()  # in place of the machine code, of which there is none
        context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


class _Part(CPUDispatcher):
    """A kernel as other kernels call it."""

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba would compile it anew for each constant that it is given."""
        return super().get_call_template(tuple(map(unliteral, arguments)), keywords)


class Kernel(CPUDispatcher):
    """A kernel as Python calls it. Its machine code is kept on disk, with that of its parts."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        # No kernel is called from C, and that entry would be compiled for nothing.
        options = options | {"nopython": True, "no_cfunc_wrapper": True}
        options = {k: v for k, v in options.items() if hasattr(CPUTargetOptions, k)}
        inner = options | {"no_cpython_wrapper": True}
        self._part = _Part(function, targetoptions=inner, pipeline_class=_PartCompiler)
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)
        # Neither the install nor the user's cache may be open to writing.
        with contextlib.suppress(RuntimeError, OSError):
            stamp = fingerprint(function.__module__), fingerprint(__name__)
            self.enable_caching()
            self._cache._cache_file._source_stamp = stamp  # in place of its own file's date
            _check_contents(self._cache)
            self._cache: Any = _ForgivingCache(self._cache)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._part)

    def _compilation_chain_init_hook(self) -> None:
        """Numba's would import every package that extends it, such as Awkward. We use none."""

    @global_compiler_lock
    def compile(self, signature: Any) -> Any:
        load_extensions, entrypoints.init_all = entrypoints.init_all, lambda: None
        collecting = gc.isenabled()
        gc.disable()  # The compiler makes millions of objects, and searching them finds little.
        try:
            return super().compile(signature)
        finally:
            entrypoints.init_all = load_extensions
            if collecting:
                gc.enable()
