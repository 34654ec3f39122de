"""PyTorch and JAX on the CPU, made to pass for arrays on the first fake GPU, whose memory is the host's.

Their own DLPack code runs. Only the device named in each capsule is changed on the way.
"""

import contextlib
import ctypes
from types import SimpleNamespace

import cupy
import numpy as np
from jax.experimental.buffer_callback import Buffer, ExecutionContext

from lsqlp_xp._api import solver
from lsqlp_xp._arrays import devices, exchange, memory
from lsqlp_xp._backends import array_engine, engines, placement, prepared
from lsqlp_xp._data import fields
from lsqlp_xp._pipeline.tracing import call, jax_binding

_CPU, _CUDA = 1, 2
# Where the device's type lies in each kind of capsule.
_OFFSETS = {b"dltensor": 8, b"dltensor_versioned": 40}
_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
# The stream on which each library wants to read what it is given.
STREAMS = {"torch": 77, "jax": 88}


def _relabelled(capsule, device_type):
    name = _name_of(capsule)
    ctypes.c_int32.from_address(_pointer_of(capsule, name) + _OFFSETS[name]).value = device_type
    return capsule


def _pretend_buffers(monkeypatch):
    """Those that XLA hands to a callback."""
    export = Buffer.__dlpack__
    monkeypatch.setattr(
        Buffer, "__dlpack__", lambda buffer, **keywords: _relabelled(export(buffer, **keywords), _CUDA)
    )
    monkeypatch.setattr(Buffer, "__dlpack_device__", lambda buffer: (_CUDA, 0))
    monkeypatch.setattr(ExecutionContext, "stream", STREAMS["jax"])


def pretend(monkeypatch, library):
    """Returns the library's `asarray`, and the list of the streams that its arrays were exported to."""
    xp, streams = library if library.__name__ == "torch" else library.numpy, []
    kind, import_from = type(xp.ones(1)), xp.from_dlpack
    export = kind.__dlpack__

    def exported(array, *, stream, **keywords):
        streams.append(stream)
        return _relabelled(export(array, **keywords), _CUDA)

    def imported(array):
        capsule = _relabelled(array.__dlpack__(stream=STREAMS[library.__name__]), _CPU)
        return import_from(
            SimpleNamespace(__dlpack__=lambda **_: capsule, __dlpack_device__=lambda: (_CPU, 0))
        )

    def is_there(array):
        return isinstance(array, kind | cupy.ndarray)

    monkeypatch.setattr(kind, "__dlpack__", exported)
    monkeypatch.setattr(kind, "__dlpack_device__", lambda array: (_CUDA, 0))
    monkeypatch.setattr(xp, "from_dlpack", imported)
    for module in (
        array_engine,
        prepared,
        devices,
        engines,
        exchange,
        fields,
        memory,
        call,
        placement,
        solver,
    ):
        for name in {"on_gpu", "on_accelerator"} & vars(module).keys():
            monkeypatch.setattr(module, name, is_there)
        if "host_view" in vars(module):
            monkeypatch.setattr(
                module, "host_view", lambda array: array if type(array) is np.ndarray else None
            )
    if xp is not library:
        _pretend_buffers(monkeypatch)
        monkeypatch.setattr(jax_binding, "_has_cuda_kernels", lambda: True)
    else:
        stream = SimpleNamespace(cuda_stream=STREAMS["torch"])
        monkeypatch.setattr(library.cuda, "current_stream", lambda: stream)
        monkeypatch.setattr(library.cuda, "device", contextlib.nullcontext)
    return xp.asarray, streams
