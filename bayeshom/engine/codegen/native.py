"""LLVM's text turned into machine code, which is kept on disk under a digest of that text."""

import hashlib
import re
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import get_cython_function_address

from bayeshom.caches import cache_folder, read_cached, source_digest, write_cached
from bayeshom.engine import Unsupported
from bayeshom.engine.codegen.emit import Writer, symbol_of

_loaded: dict[str, Any] = {}  # an engine owns its machine code, so each is kept


@cache
def _processor() -> tuple[str, str, str]:
    """The one that Numba compiles for."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name = numba.config.CPU_NAME
    features = numba.config.CPU_FEATURES
    return (
        llvm.get_process_triple(),
        llvm.get_host_cpu_name() if name is None else name,
        llvm.get_host_cpu_features().flatten() if features is None else features,
    )


def _machine() -> Any:
    triple, name, features = _processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=2, codemodel="jitdefault", jit=True)


@cache
def _in_scipy(symbol: str, arguments: int) -> int:
    """The address of a special function's version for real numbers."""
    from scipy.special import cython_special

    signature = f'"double ({"double, " * arguments}int '
    for name, capsule in cython_special.__pyx_capi__.items():
        is_named = re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{symbol}", name)
        if is_named and signature in repr(capsule):
            return int(get_cython_function_address(cython_special.__name__, name))
    raise Unsupported(f"{symbol}, which this SciPy does not export")


def _compile(text: str) -> bytes:
    module = llvm.parse_assembly(text)
    machine = _machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return bytes(machine.emit_object(module))


def _object_code(text: str) -> bytes:
    about = f"{source_digest(__name__)} {llvmlite.__version__} {_processor()} {text}"
    path = cache_folder() / "steps" / hashlib.sha256(about.encode()).hexdigest()[:32]
    if (code := read_cached(path)) is None:
        code = _compile(text)
        write_cached(path, code)
    return code


def address_of(writer: Writer) -> int:
    """Where the function can be called from C, for as long as the process lives."""
    text = writer.text
    with global_compiler_lock:
        if text not in _loaded:
            for function, arguments in writer.functions.items():
                if function.in_scipy:
                    llvm.add_symbol(symbol_of(function), _in_scipy(function.symbol, arguments))
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(_object_code(text)))
            engine.finalize_object()
            _loaded[text] = engine
        return int(_loaded[text].get_function_address("run"))
