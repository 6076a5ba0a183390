"""The quick compiler: components go straight to machine code, through LLVM.

It takes the part of Python that simulations are written in. Translating that takes a hundredth of
the time that numba's general front end does, and spares its import. A user's functions get guards.
Whatever lies outside that part goes to numba. The two give the same digits.
"""

import ctypes
import functools
from typing import Any

import llvmlite.binding as llvm


@functools.cache
def processor() -> tuple[str, str, str]:
    """What the code is made for: the processor at hand, with its vector instructions."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def has_plain_vectors() -> bool:
    """Whether this is an x86 processor without AVX-512."""
    triple, _, features = processor()
    return triple.startswith("x86") and "+avx512dq" not in features


def _machine() -> Any:
    triple, name, features = processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=2, codemodel="jitdefault", jit=True)


def optimised(text: str) -> Any:
    """The module with this text in LLVM's language, ready to be assembled."""
    from rareq.compiler.direct import plain_vectors

    machine = _machine()
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    if has_plain_vectors() and plain_vectors.has_masks(text := str(module)):
        module = llvm.parse_assembly(plain_vectors.rewritten(text), llvm.create_context())
        module.verify()
    return module


def machine_code(text: str) -> bytes:
    """The object file for a text in LLVM's language."""
    return _machine().emit_object(optimised(text))


class Kernel:
    """Machine code that is ready to run. It does not hold the interpreter lock."""

    weaves_lanes = True

    def __init__(self, code: bytes, data: dict[str, bytes], errors: list[Any]) -> None:
        """`data` fills the code's globals, and `errors` are those that it returns by number."""
        self._errors = errors
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        for name, content in data.items():
            ctypes.memmove(self._engine.get_global_value_address(name), content, len(content))
        signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
        self._function = signature(self._engine.get_function_address("kernel"))

    def entry_point(self, address: int) -> None:
        """Run on the component at this address."""
        if error := self._function(address):
            cls, arguments = self._errors[error - 1]
            raise cls(*arguments)
