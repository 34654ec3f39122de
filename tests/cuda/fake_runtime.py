"""Real CuPy on two GPUs made of the host's memory. Import this before CuPy.

CuPy's compiled modules reach CUDA through two tables of C functions, which they read as they are imported.
This replaces the entries. Memory, copies and the counts below are real; a launch runs what `RUNNERS` holds.
A copy to the host arrives only once its own stream has been waited for.
"""

import ctypes
import itertools
import sys
import threading
from dataclasses import dataclass, field

from build_kernel import CAPABILITY

_HOST_TO_DEVICE, _DEVICE_TO_HOST = 1, 2
_MAJOR, _MINOR = 75, 76
# Threads in a block, shared memory, the warp, multiprocessors.
_ATTRIBUTES = {1: 1024, 8: 49152, 10: 32, 16: 108, 97: 1 << 17}
# These make no call into CUDA, or return a structure.
_KEPT = ("check_status", "get_build_version", "_getCUDAMajorVersion", "make_", "getChannel", "getTexture")


@dataclass
class Gpu:
    """What a test may set, and what it can count."""

    capability: int = CAPABILITY
    free_bytes: int = 8 << 30
    device: int = 0
    launches: list = field(default_factory=list)  # (name, device, stream, threads); fills and cuBLAS too
    uploads: list = field(default_factory=list)  # bytes
    pinned: list = field(default_factory=list)  # bytes
    waits: int = 0
    without_values: list = field(default_factory=list)  # launches whose work nothing did
    orderings: list = field(default_factory=list)  # the streams told to wait for an event
    arriving: list = field(default_factory=list)  # (device, stream, address, bytes), on their way to the host
    busy: set = field(default_factory=set)  # (device, stream), with work that nothing has waited for
    faults: list = field(default_factory=list)  # what CUDA would refuse, or get wrong

    def forget(self):
        self.launches, self.uploads, self.pinned, self.orderings, self.waits = [], [], [], [], 0


gpu = Gpu()
# By a module's machine code: a function of the blocks, the threads in each, and the address of the arguments.
RUNNERS = {}
# `repeating.call` says that `fake_values` will do the work of what is launched, and `repeating.fetched` holds
# what that work would leave for a copy to the host.
repeating = threading.local()
_objects, _allocated, _handles = {}, {}, itertools.count(100)
_libc = ctypes.CDLL(None)
_libc.aligned_alloc.restype, _libc.free.argtypes = ctypes.c_void_p, [ctypes.c_void_p]


def note(name, stream=0, threads=0):
    gpu.launches.append((name, gpu.device, stream, threads))
    gpu.busy.add(_queue(stream))


def _queue(stream):
    """The legacy stream has the handles 0 and 1."""
    return gpu.device, stream or 1


def _handle_for(value):
    _objects[handle := next(_handles)] = value
    return handle


def _allocate(size, *_):
    """Filled with NaN, to show up what is read before it is written."""
    address = _libc.aligned_alloc(256, ctypes.c_size_t(size // 256 * 256 + 256))
    ctypes.memset(address, 0xFF, size)
    _allocated[address] = gpu.device
    return address


def _free(address, *_):
    del _allocated[address]
    _libc.free(address)


def _device_at(address):
    return _allocated.get(max((start for start in _allocated if start <= address), default=None))


def _pin(size, *_):
    gpu.pinned.append(size)
    return _allocate(size)


def wait(stream, *_):
    gpu.waits += 1
    gpu.busy.discard(_queue(stream))
    for copy in [one for one in gpu.arriving if one[:2] == _queue(stream)]:
        gpu.arriving.remove(copy)
        ctypes.memmove(copy[2], copy[3], len(copy[3]))


def _copy_async(target, source, size, direction, stream, *_):
    if direction == _DEVICE_TO_HOST:
        content = getattr(repeating, "fetched", None) or ctypes.string_at(source, size)
        gpu.arriving.append((*_queue(stream), target, content))
        ctypes.memset(target, 0xFF, size)
        return
    ctypes.memmove(target, source, size)
    if direction == _HOST_TO_DEVICE:
        gpu.uploads.append(size)
        return
    note("memcpy", stream)
    others = {device for device, _ in gpu.busy} - {gpu.device}
    if others and _device_at(source) in others:
        gpu.faults.append("a copy from another GPU, which may still be writing")


def _copy(target, source, size, direction, *_):
    _copy_async(target, source, size, direction, 0)
    wait(0)


def _fill(address, value, size, stream, *_):
    ctypes.memset(address, value, size)
    note("memset", stream)


def _launch(function, blocks, _y, _z, threads, _ty, _tz, _shared, stream, arguments, *_):
    code, name = _objects[function]
    note(getattr(RUNNERS.get(code), "kernel", name), stream, blocks * threads)
    if not (0 < blocks < 2**31 and 0 < threads <= _ATTRIBUTES[1]):
        gpu.faults.append(f"{name} has {blocks} blocks of {threads} threads")
    elif code in RUNNERS:
        RUNNERS[code](blocks, threads, arguments)
    elif not getattr(repeating, "call", False):
        gpu.without_values.append(name)


def _attribute(number, *_):
    return (_ATTRIBUTES | {_MAJOR: gpu.capability // 10, _MINOR: gpu.capability % 10}).get(number, 1)


def _function(module, name, *_):
    code = _objects[module]
    assert code not in RUNNERS or name.encode() in code, f"the module has no {name}"
    return _handle_for((code, name))


_BEHAVIOUR = {
    "malloc": _allocate,
    "hostAlloc": _pin,
    **dict.fromkeys(("free", "freeHost"), _free),
    "memcpy": _copy,
    "memcpyAsync": _copy_async,
    "memcpyPeerAsync": lambda target, _a, source, _b, size, stream, *_: _copy_async(
        target, source, size, None, stream
    ),
    "memsetAsync": _fill,
    "memGetInfo": lambda *_: (gpu.free_bytes, 8 << 30),
    "streamSynchronize": wait,
    **dict.fromkeys(("deviceSynchronize", "eventSynchronize"), lambda *_: wait(0)),
    "streamWaitEvent": lambda stream, *_: gpu.orderings.append(stream),
    "eventQuery": lambda *_: 0,
    "getDeviceCount": lambda *_: 2,
    "getDevice": lambda *_: gpu.device,
    "setDevice": lambda index, *_: setattr(gpu, "device", index),
    "getDeviceProperties": lambda *_: {
        "name": b"Stand-in",
        "totalGlobalMem": 8 << 30,
        "major": 8,
        "minor": 0,
    },
    "deviceGetAttribute": _attribute,
    **dict.fromkeys(("driverGetVersion", "runtimeGetVersion"), lambda *_: 13000),
    **dict.fromkeys(
        ("eventCreateWithFlags", "streamCreate", "streamCreateWithFlags", "streamCreateWithPriority"),
        lambda *_: next(_handles),
    ),
    "ctxGetCurrent": lambda *_: 1,
    "moduleLoadData": lambda code, *_: _handle_for(code),
    "moduleGetFunction": _function,
    "funcGetAttribute": lambda *_: 1024,
    "launchKernel": _launch,
}


def _c_type(declared):
    if declared.startswith("PyObject"):
        return ctypes.py_object
    return ctypes.c_int if declared in ("int", "unsigned int", "CUdevice") else ctypes.c_ssize_t


def _replace_table(module):
    """Each entry is a capsule, whose name is the function's C signature."""
    api, words = ctypes.pythonapi, (ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *words)(("PyCapsule_New", api))
    for name, capsule in module.__pyx_capi__.items():
        signature = name_of(capsule)
        result, is_function, listed = signature.decode().removesuffix(")").partition("(")
        if not is_function or name.startswith(_KEPT):
            continue
        types = [_c_type(one.strip()) for one in (result, *listed.split(",")) if one != "void"]
        behaviour = _BEHAVIOUR.get(
            name, lambda *_, is_object=types[0] is ctypes.py_object: None if is_object else 0
        )
        callback = ctypes.PYFUNCTYPE(*types)(behaviour)
        # CuPy calls these as the interpreter ends, so they must never be collected.
        api.Py_IncRef(ctypes.py_object((callback, signature)))
        module.__pyx_capi__[name] = new_capsule(ctypes.cast(callback, ctypes.c_void_p), signature, None)
        if hasattr(module, name):
            setattr(module, name, behaviour)


assert "cupy" not in sys.modules, "CuPy has already read the real tables"
for _name in ("runtime", "driver"):
    _replace_table(__import__(f"cupy_backends.cuda.api.{_name}", fromlist=["_"]))
