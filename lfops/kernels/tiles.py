"""The innermost loops of the factor kernel, as LLVM intrinsics.

A tile holds a few rows interleaved: column k is one GROUP of doubles, with entry k of each row.
Rows enter and leave it through a transposition in registers, which LLVM does not find by itself.
Numba's cache does not notice changes to this file: touch `factors.py` after editing it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from lfops.kernels.simd import GROUP, Emitter, constants, data_of

_STEP = 4  # doubles of each row in one transposition: a register of AVX2


def _transposed(emit: Emitter, vectors: list[Any], parts: int) -> list[Any]:
    """Vector k of the result has entry k of each given one. An entry is so many doubles."""
    width, count = vectors[0].type.count, len(vectors)
    while len(vectors) > 1:
        both = constants(ir.IntType(32), range(2 * vectors[0].type.count))
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [emit.builder.shuffle_vector(a, b, both) for a, b in pairs]
    return [
        emit.shuffle(vectors[0], (v * width + k + p for v in range(count) for p in range(parts)))
        for k in range(0, width, parts)
    ]


def _in_steps(emit: Emitter, length: Any, parts: int) -> Any:
    """(index, entries) inside a loop over whole steps, and then inside one over what remains."""
    whole = emit.builder.and_(length, length.type(-(_STEP // parts)))
    for first, last, entries in (length.type(0), whole, _STEP // parts), (whole, length, 1):
        with emit.loop(first, last, entries) as k:
            yield k, entries


def _column(emit: Emitter, k: Any, offset: int) -> Any:
    return emit.builder.mul(emit.builder.add(k, k.type(offset)), k.type(GROUP))


@intrinsic(prefer_literal=True)
def fill_tile(
    typing: Any, depth: Any, tile: Any, x: Any, sources: Any, scales: Any, width: Any, keep: Any
) -> Any:
    """Row r of the tile is Σ_d scales[d, r] · x[sources[d, r] :][:width], for d < depth.

    With ``keep``, that is added to what the tile holds.
    """
    parts = 2 if isinstance(x.dtype, types.Complex) else 1
    rows = GROUP // parts
    signature = types.void(depth, tile, x, sources, scales, types.int64, types.boolean)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tile, x, *lists = data_of(context, builder, signature, arguments, 1, 2, 3, 4)
        emit, (width, keep) = Emitter(builder), arguments[5:]
        terms = [
            [builder.load(builder.gep(values, [width.type(e)])) for values in lists]
            for e in range(depth.literal_value * rows)
        ]
        terms = [[builder.gep(x, [source]), scale] for source, scale in terms]

        def row(r: int, k: Any, lanes: int) -> Any:
            total = None
            for source, scale in terms[r::rows]:
                term = emit.multiply(emit.load(source, k, lanes), emit.spread(scale, lanes))
                total = term if total is None else emit.add(total, term)
            return total

        with builder.if_else(keep) as branches:
            for branch, adds in zip(branches, (True, False), strict=True):
                with branch:
                    for k, entries in _in_steps(emit, width, parts):
                        sums = [row(r, k, entries * parts) for r in range(rows)]
                        for offset, value in enumerate(_transposed(emit, sums, parts)):
                            at = _column(emit, k, offset)
                            value = emit.add(emit.load(tile, at, GROUP), value) if adds else value
                            builder.store(value, emit.address(tile, at, GROUP), align=8)
        return context.get_dummy_value()

    return signature, generate


@intrinsic
def empty_tile(typing: Any, tile: Any, out: Any, starts: Any, length: Any) -> Any:
    """Move row r of the tile to out[starts[r] :][:length], the last row first, and leave zeros."""
    parts = 2 if isinstance(out.dtype, types.Complex) else 1

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tile, out, starts = data_of(context, builder, signature, arguments, 0, 1, 2)
        emit, length = Emitter(builder), arguments[3]
        places = (
            builder.load(builder.gep(starts, [length.type(r)])) for r in range(GROUP // parts)
        )
        rows = [builder.gep(out, [place]) for place in places]
        for k, entries in _in_steps(emit, length, parts):
            at = [_column(emit, k, offset) for offset in range(entries)]
            columns = [emit.load(tile, place, GROUP) for place in at]
            for place in at:
                zero = ir.Constant(columns[0].type, None)
                builder.store(zero, emit.address(tile, place, GROUP), align=8)
            for row, value in list(zip(rows, _transposed(emit, columns, parts), strict=True))[::-1]:
                builder.store(value, emit.address(row, k, entries * parts), align=8)
        return context.get_dummy_value()

    return types.void(tile, out, starts, types.int64), generate


@intrinsic
def turn_tile(typing: Any, tile: Any, length: Any) -> Any:
    """Multiply a complex tile by i."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (tile,), length = data_of(context, builder, signature, arguments, 0), arguments[1]
        with (emit := Emitter(builder)).loop(length.type(0), length) as k:
            turned = emit.times_i(emit.load(tile, at := _column(emit, k, 0), GROUP))
            builder.store(turned, emit.address(tile, at, GROUP), align=8)
        return context.get_dummy_value()

    return types.void(tile, types.int64), generate


@intrinsic
def gather(
    typing: Any, total: Any, tile: Any, targets: Any, sources: Any, values: Any, begin: Any,
    end: Any,
) -> Any:  # fmt: skip
    """The total's column at double targets[e] gains values[e] times the tile's at sources[e]."""
    signature = types.void(total, tile, targets, sources, values, types.int64, types.int64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, tile, *lists = data_of(context, builder, signature, arguments, *range(5))
        emit, (begin, end) = Emitter(builder), arguments[5:]
        with emit.loop(begin, end) as e:
            target, source, value = (builder.load(builder.gep(x, [e])) for x in lists)
            target, source = (builder.zext(x, e.type) for x in (target, source))
            term = emit.multiply(emit.load(tile, source, GROUP), emit.spread(value, GROUP))
            result = emit.add(emit.load(total, target, GROUP), term)
            builder.store(result, emit.address(total, target, GROUP), align=8)
        return context.get_dummy_value()

    return signature, generate
