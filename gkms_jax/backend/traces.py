"""Traced kernels kept between runs. JAX's own cache has to trace a kernel to look it up."""

import io
import pickle
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from types import NotImplementedType

import jax
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jax.tree_util import PyTreeDef

from gkms_jax.kernels.program import Kernel, Tree

ENTRIES = "*-trace"
PACKAGE = Path(__file__).parents[1]
# The code of anything else, such as a user's statistic, could change without our knowing.
KNOWN_CODE = {"builtins", "functools", "gkms_jax", "jax", "jaxlib", "numpy"}
SETTINGS = sorted(set(jax.config.values) - {"jax_default_device", "jax_compilation_cache_dir"})
VERSIONS = [version(name) for name in ("jax", "jaxlib", "numpy", "optax")]
CHECKSUM_BYTES = sha256().digest_size


def source_digest() -> bytes:
    sources = sorted(PACKAGE.rglob("*.py"))
    return sha256(b"".join(path.read_bytes() for path in sources)).digest()


SOURCE = source_digest()


@dataclass(frozen=True, eq=False)
class Trace:
    serialised: bytearray  # a function from flat arrays to flat arrays
    outputs: PyTreeDef
    weak_types: list[bool]  # of the outputs; JAX 0.10 does not serialise them

    @cached_property
    def exported(self) -> jax.export.Exported:
        return jax.export.deserialize(self.serialised)


def _output_types(*_: ShapedArray, trace: Trace, kernel: Kernel) -> list[ShapedArray]:
    pairs = zip(trace.exported.out_avals, trace.weak_types, strict=True)
    return [each.update(weak_type=is_weak) for each, is_weak in pairs]


def _lowered(
    context: mlir.LoweringRuleContext, *values: mlir.ir.Value, trace: Trace, kernel: Kernel
) -> Sequence[mlir.ir.Value]:
    """A platform that the trace was not made for gets the kernel itself."""
    fits = set(context.module_context.platforms) <= set(trace.exported.platforms)
    function = trace.exported.call if fits else lambda *arrays: jax.tree.leaves(kernel(*arrays))
    return mlir.lower_fun(function)(context, *values)


# A bare `exported.call` would commit its results to a device. A kernel's own results are free to
# move to the device that needs them next, and the blocks of a wide study rely on that.
_call = Primitive("recalled")
_call.multiple_results = True
_call.def_abstract_eval(_output_types)
mlir.register_lowering(_call, _lowered)


def recalled(folder: Path, kernel: Kernel, arguments: tuple, named: dict) -> object:
    """Inside `jit`, the kernel's call: from a trace in the folder, which is made if need be."""
    leaves, structure = jax.tree.flatten(_packed((arguments, named)))
    is_array = [isinstance(leaf, jax.core.Tracer) for leaf in leaves]
    arrays = [leaf for leaf, traced in zip(leaves, is_array, strict=True) if traced]

    def filled(values: Iterable[object]) -> list[object]:
        each = iter(values)
        return [next(each) if is_array[index] else leaf for index, leaf in enumerate(leaves)]

    def call(*values: Array) -> object:
        arguments, named = _unpacked(jax.tree.unflatten(structure, filled(values)))
        return _packed(kernel(*arguments, **named))

    types = [jax.typeof(array) for array in arrays]
    name = entry_name(kernel, structure, is_array, filled(map(repr, types)))
    # With `jit` disabled no argument is traced, and the data themselves would be written down.
    if name is None or not arrays or _spans_devices(types):
        return kernel(*arguments, **named)
    trace = _read(folder / name)
    if trace is None:
        trace = _traced(call, types)
        _write(folder / name, trace)
    return _unpacked(
        jax.tree.unflatten(trace.outputs, _call.bind(*arrays, trace=trace, kernel=call))
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Key:
    """A random key as words. JAX can serialise only the keys of its default generator."""

    words: Array
    generator: str = field(metadata={"static": True})


def _packed(tree: Tree) -> Tree:
    def packed(leaf: object) -> object:
        if isinstance(leaf, Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            return _Key(jax.random.key_data(leaf), str(jax.random.key_impl(leaf)))
        return leaf

    return jax.tree.map(packed, tree)


def _unpacked(tree: Tree) -> Tree:
    def unpacked(leaf: object) -> object:
        if isinstance(leaf, _Key):
            return jax.random.wrap_key_data(leaf.words, impl=leaf.generator)
        return leaf

    return jax.tree.map(unpacked, tree, is_leaf=lambda leaf: isinstance(leaf, _Key))


def entry_name(kernel: Kernel, *signature: object) -> str | None:
    """From all that a trace depends on. None if that includes something that we cannot describe."""
    if not _is_known(kernel):
        return None
    settings = [repr(jax.config.values[name]) for name in SETTINGS]
    place = kernel.__module__, kernel.__qualname__
    described = io.BytesIO()
    try:
        _KnownCodePickler(described).dump((place, signature, settings, _platforms(), VERSIONS))
    except Exception:  # an object may refuse to be pickled with any error
        return None
    return f"{sha256(SOURCE + described.getvalue()).hexdigest()}-trace"


def _is_known(code: object) -> bool:
    return code.__module__.partition(".")[0] in KNOWN_CODE


class _KnownCodePickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # equal values then give equal bytes, whichever of them are one object

    def reducer_override(self, value: object) -> NotImplementedType:
        if callable(value) and hasattr(value, "__qualname__") and not _is_known(value):
            raise pickle.PicklingError(value)
        return NotImplemented


def _spans_devices(types: list[ShapedArray]) -> bool:
    meshes = [jax.sharding.get_abstract_mesh(), *(each.sharding.mesh for each in types)]
    return not all(mesh.empty for mesh in meshes)


def _traced(call: Callable[..., object], types: list[ShapedArray]) -> Trace:
    outputs = []

    def flat(*values: Array) -> list[Array]:
        leaves, structure = jax.tree.flatten(call(*values))
        outputs.append(structure)
        return leaves

    exported = jax.export.export(jax.jit(flat), platforms=_platforms())(*types)
    return Trace(exported.serialize(), outputs[0], [each.weak_type for each in exported.out_avals])


def _read(file: Path) -> Trace | None:
    try:
        content = file.read_bytes()
    except OSError:
        return None
    checksum, pickled = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
    return pickle.loads(pickled) if sha256(pickled).digest() == checksum else None


def _write(file: Path, trace: Trace) -> None:
    # After an upgrade, a running process still traces the old code.
    if source_digest() != SOURCE:
        return
    with suppress(OSError, pickle.PicklingError, AttributeError):  # the last, of a local function
        pickled = pickle.dumps(trace)
        # Other runs may be writing it too. A draft that a kill leaves is trimmed in time.
        with tempfile.NamedTemporaryFile(suffix="-trace", dir=file.parent, delete=False) as draft:
            draft.write(sha256(pickled).digest() + pickled)
        Path(draft.name).replace(file)


def _platforms() -> list[str]:
    """That of the device which `numerics` has made the default."""
    default = jax.default_device.value
    platform = getattr(default, "platform", default) or jax.default_backend()
    return ["cuda" if platform == "gpu" else platform]
