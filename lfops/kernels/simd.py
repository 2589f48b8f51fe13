"""The innermost loops of the line kernel and the solves, as LLVM intrinsics.

Lines are often 10 to 50 entries long. The loops that LLVM vectorises by itself spend such a line
in alias checks and scalar remainders, and pass the sum through memory for each term. Here a fixed
number of entries is summed over all terms in registers, with the edges blended out; LLVM splits
that to whatever registers the processor has. Numba's cache does not notice changes to this file:
touch the kernels that use it after editing it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import create_struct_proxy, get_or_insert_function
from numba.extending import intrinsic

LANES = 16
"""Doubles in a step: 16 real entries, or 8 complex ones."""

GROUP = 8
"""Doubles in one column of the factor kernel's interleaved rows, and in a step of the solves."""

SOURCE, BEGIN, END, TABLES = range(4)  # the fields of a term's record
WIDTHS = (0, 1, 2, 4)  # tables in a term; each of these numbers has a loop of its own
RECORD = TABLES + WIDTHS[-1]  # integers in a record

_FLAGS = ("contract",)  # allow fused multiply-adds, and no other change of the arithmetic
_CACHE_LINE = 64  # bytes
_INT = ir.IntType(32)


def constants(kind: Any, values: Any) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(kind, len(values)), values)


class Emitter:
    """Shorthand for vector instructions."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    @contextmanager
    def loop(self, first: Any, last: Any, step: int = 1) -> Iterator[Any]:
        """What is emitted inside runs for each index in range(first, last, step)."""
        builder, before = self.builder, self.builder.block
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        index = builder.phi(last.type)
        index.add_incoming(first, before)
        builder.cbranch(builder.icmp_signed("<", index, last), body, after)
        builder.position_at_end(body)
        yield index
        index.add_incoming(builder.add(index, last.type(step), flags=("nsw",)), builder.block)
        builder.branch(test)
        builder.position_at_end(after)

    def sums(self, count: int, lanes: int = LANES) -> list[Any]:
        """Vectors of zeros. Declared at the function's entry, they end up in registers."""
        zero = constants(ir.DoubleType(), [0.0] * lanes)
        with self.builder.goto_entry_block():
            slots = [self.builder.alloca(zero.type) for _ in range(count)]
        for slot in slots:
            self.builder.store(zero, slot)
        return slots

    def address(self, data: Any, start: Any, count: int) -> Any:
        vector = ir.VectorType(ir.DoubleType(), count)
        return self.builder.bitcast(self.builder.gep(data, [start]), vector.as_pointer())

    def load(self, data: Any, start: Any, count: int) -> Any:
        return self.builder.load(self.address(data, start, count), align=8)

    def shuffle(self, vector: Any, order: Any) -> Any:
        return self.builder.shuffle_vector(vector, vector, constants(_INT, order))

    def spread(self, scalar: Any, count: int) -> Any:
        empty = ir.Constant(ir.VectorType(scalar.type, count), None)
        return self.shuffle(self.builder.insert_element(empty, scalar, _INT(0)), [0] * count)

    def multiply(self, a: Any, b: Any) -> Any:
        return self.builder.fmul(a, b, flags=_FLAGS)

    def add(self, a: Any, b: Any) -> Any:
        return self.builder.fadd(a, b, flags=_FLAGS)

    def accumulate(self, sums: list[Any], values: Any, weight: Any) -> None:
        """Add weight · values. A complex weight's two parts go into separate sums."""
        builder = self.builder
        for part, total in enumerate(sums):
            scalar = builder.extract_value(weight, part) if len(sums) == 2 else weight
            term = self.multiply(values, self.spread(scalar, values.type.count))
            builder.store(self.add(builder.load(total), term), total)

    def times_i(self, vector: Any) -> Any:
        lanes = vector.type.count
        turned = self.shuffle(vector, (lane ^ 1 for lane in range(lanes)))
        return self.multiply(turned, constants(ir.DoubleType(), [-1.0, 1.0] * (lanes // 2)))

    def product(self, a: Any, b: Any, parts: int) -> Any:
        """Of real entries, or of complex ones, which have two parts."""
        if parts == 1:
            return self.multiply(a, b)
        real, imag = (self.shuffle(a, (k - k % 2 + p for k in range(a.type.count))) for p in (0, 1))
        return self.add(self.multiply(real, b), self.multiply(imag, self.times_i(b)))

    def total(self, sums: list[Any]) -> Any:
        result = self.builder.load(sums[0])
        if len(sums) == 1:
            return result
        return self.add(result, self.times_i(self.builder.load(sums[1])))


@intrinsic(prefer_literal=True)
def sum_terms(
    typing: Any, lanes: Any, out: Any, here: Any, at: Any, x: Any, table: Any, records: Any,
    weights: Any, ends: Any,
) -> Any:  # fmt: skip
    """out[here + k] = Σ_t weights[t] · x[source + k] · Π table[offset + k], where begin ≤ k < end.

    k runs over so many ``lanes`` from ``at``, and all of it is read and written. Record t is
    (source, begin, end, offsets…). ``ends`` says where the records with each of the WIDTHS end.
    """
    parts, width = 2 if isinstance(x.dtype, types.Complex) else 1, lanes.literal_value
    count = width // parts
    signature = types.void(lanes, out, types.int64, types.int64, x, table, records, weights, ends)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out, x, table, records, weights = data_of(
            context, builder, signature, arguments, 1, 4, 5, 6, 7
        )
        here, at = arguments[2:4]
        ends = [builder.extract_value(arguments[8], k) for k in range(len(WIDTHS))]
        emit, index = Emitter(builder), at.type
        sums, entries = emit.sums(parts, width), [lane // parts for lane in range(width)]
        k = builder.add(emit.spread(builder.trunc(at, _INT), width), constants(_INT, entries))
        x, table = builder.gep(x, [at]), builder.gep(table, [at])
        for tables, first, last in zip(WIDTHS, [index(0), *ends], ends, strict=False):
            with emit.loop(first, last) as term:
                record = builder.gep(records, [builder.mul(term, index(RECORD))])
                fields = [builder.load(builder.gep(record, [index(f)])) for f in range(RECORD)]
                begin, end = (
                    emit.spread(builder.trunc(fields[f], _INT), width) for f in (BEGIN, END)
                )
                inside = builder.and_(
                    builder.icmp_signed(">=", k, begin), builder.icmp_signed("<", k, end)
                )
                values = emit.load(x, fields[SOURCE], width)
                if factors := [
                    emit.load(table, f, count) for f in fields[TABLES : TABLES + tables]
                ]:
                    product = reduce(emit.multiply, factors)
                    values = emit.multiply(values, emit.shuffle(product, entries))
                values = builder.select(inside, values, ir.Constant(values.type, None))
                emit.accumulate(sums, values, builder.load(builder.gep(weights, [term])))
        builder.store(emit.total(sums), emit.address(out, builder.add(here, at), width), align=8)
        return context.get_dummy_value()

    return signature, generate


@intrinsic(prefer_literal=True)
def sum_pooled(
    typing: Any, groups: Any, out: Any, here: Any, at: Any, x: Any, pool: Any, records: Any,
    row: Any, order: Any, weights: Any, ends: Any,
) -> Any:  # fmt: skip
    """out[here + k] = Σ_e weights[e] · scalar · x[source + k] · pool[place + k].

    k runs over so many GROUPs from ``at``. Record ``row + order[e]`` is (source, place, scalar), in
    16 bytes, and a weight is two doubles. The pool has each number twice for a complex x. ``ends``
    cuts the list in three pairs of parts, each pair without and with a table: the diagonal, whose
    coefficients are summed before they meet x; terms with imaginary weights; and terms with real
    ones. The first two pairs are summed apart from a factor i.
    """
    parts, index = 2 if isinstance(x.dtype, types.Complex) else 1, types.int64
    signature = types.void(groups, out, index, index, x, pool, records, index, order, weights, ends)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out, x, pool, records, order, weights = data_of(
            context, builder, signature, arguments, 1, 4, 5, 6, 8, 9
        )
        emit, (_, _, here, at, *_, row, _, _, ends) = Emitter(builder), arguments
        ends = [at.type(0), *(builder.extract_value(ends, k) for k in range(6))]
        sums, stride = emit.sums(groups.literal_value, GROUP), GROUP // parts
        x, pool = builder.gep(x, [at]), builder.gep(pool, [builder.mul(at, at.type(parts))])
        records = builder.gep(records, [builder.mul(row, row.type(2))])

        def term(e: Any) -> tuple[Any, Any, Any]:
            record = builder.gep(records, [builder.load(builder.gep(order, [e]))])
            pair = builder.bitcast(record, _INT.as_pointer())
            source, place = (
                builder.sext(builder.load(builder.gep(pair, [_INT(k)])), e.type) for k in (0, 1)
            )
            table = builder.gep(pool, [builder.mul(place, e.type(parts))])
            return builder.gep(x, [source]), table, builder.load(builder.gep(record, [_INT(1)]))

        def diagonal(e: Any, scalar: Any) -> Any:
            weight = emit.load(weights, builder.mul(e, e.type(2)), 2)
            weight = emit.multiply(weight, emit.spread(scalar, 2))
            return emit.shuffle(weight, (lane % parts for lane in range(GROUP)))

        with builder.if_then(builder.icmp_signed(">", ends[2], ends[0])):
            with emit.loop(ends[0], ends[1]) as e:
                builder.store(emit.add(builder.load(sums[0]), diagonal(e, term(e)[2])), sums[0])
            for total in sums[1:]:
                builder.store(builder.load(sums[0]), total)
            with emit.loop(ends[1], ends[2]) as e:
                _, table, scalar = term(e)
                weight = diagonal(e, scalar)
                for k, total in enumerate(sums):
                    value = emit.multiply(emit.load(table, e.type(k * GROUP), GROUP), weight)
                    builder.store(emit.add(builder.load(total), value), total)
            for k, total in enumerate(sums):
                values = emit.load(x, builder.add(here, here.type(k * stride)), GROUP)
                builder.store(emit.product(builder.load(total), values, parts), total)
        for kind in range(6 - 2 * parts, 6):
            with emit.loop(ends[kind], ends[kind + 1]) as e:
                own, table, scalar = term(e)
                weight = builder.load(builder.gep(weights, [builder.mul(e, e.type(2))]))
                for k, total in enumerate(sums):
                    values = emit.load(own, e.type(k * stride), GROUP)
                    if kind % 2:
                        values = emit.multiply(values, emit.load(table, e.type(k * GROUP), GROUP))
                    emit.accumulate([total], values, emit.multiply(scalar, weight))
            for total in sums if kind == 3 else ():
                builder.store(emit.times_i(builder.load(total)), total)
        out = builder.gep(out, [builder.add(here, at)])
        for k, total in enumerate(sums):
            builder.store(builder.load(total), emit.address(out, _INT(k * stride), GROUP), align=8)
        return context.get_dummy_value()

    return signature, generate


@intrinsic
def sum_rows(
    typing: Any, out: Any, at: Any, w: Any, scale: Any, rows: Any, starts: Any, weights: Any,
    first: Any, last: Any,
) -> Any:  # fmt: skip
    """out[k] = scale · w[k] + Σ weights[j] · rows.flat[starts[j] + k], for first ≤ j < last.

    k runs over one step from ``at``. w may be ``out``, and is not read if the scale is zero.
    """
    parts, index = 2 if isinstance(out.dtype, types.Complex) else 1, types.int64
    signature = types.void(out, index, w, types.float64, rows, starts, weights, index, index)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out, w, rows, starts, weights = data_of(
            context, builder, signature, arguments, 0, 2, 4, 5, 6
        )
        emit, (_, at, _, scale, *_, first, last) = Emitter(builder), arguments
        sums = emit.sums(parts)
        with builder.if_then(builder.fcmp_unordered("!=", scale, scale.type(0))):
            emit.accumulate(sums[:1], emit.load(w, at, LANES), scale)
        with emit.loop(first, last) as j:
            start, weight = (builder.load(builder.gep(x, [j])) for x in (starts, weights))
            emit.accumulate(sums, emit.load(rows, builder.add(start, at), LANES), weight)
        builder.store(emit.total(sums), emit.address(out, at, LANES), align=8)
        return context.get_dummy_value()

    return signature, generate


def data_of(context: Any, builder: Any, signature: Any, arguments: Any, *positions: int) -> Any:
    arrays = (
        create_struct_proxy(signature.args[k])(context, builder, value=arguments[k])
        for k in positions
    )
    return [array.data for array in arrays]


def _entries_of(emit: Emitter, values: Any, at: Any, is_widened: bool) -> Any:
    """One group, as doubles. Real entries that meet a complex vector are each given twice."""
    builder, count, kind = emit.builder, GROUP // (1 + is_widened), values.type.pointee
    kind = kind.elements[0] if isinstance(kind, ir.LiteralStructType) else kind
    address = builder.bitcast(builder.gep(values, [at]), ir.VectorType(kind, count).as_pointer())
    entries = builder.load(address, align=4)
    if kind != ir.DoubleType():
        entries = builder.fpext(entries, ir.VectorType(ir.DoubleType(), count))
    return emit.shuffle(entries, (lane // 2 for lane in range(GROUP))) if is_widened else entries


@intrinsic
def subtract_columns(
    typing: Any, v: Any, known: Any, begin: Any, end: Any, values: Any, start: Any, stride: Any
) -> Any:
    """v[begin + i] loses Σ_j v[known + j] · values[start + j · stride + i], for known + j < begin.

    i runs in whole groups, so up to a group after ``end`` is overwritten, and as much is read.
    """
    parts, own = (1 + isinstance(x.dtype, types.Complex) for x in (v, values))
    index = types.int64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        v, values = data_of(context, builder, signature, arguments, 0, 4)
        emit, (_, known, begin, end, _, start, stride) = Emitter(builder), arguments
        with emit.loop(begin, end, GROUP // parts) as i:
            sums, top = emit.sums(own, GROUP), builder.add(start, builder.sub(i, begin))
            with emit.loop(known, begin) as j:
                at = builder.add(top, builder.mul(builder.sub(j, known), stride))
                column = _entries_of(emit, values, at, own < parts)
                if own < parts:
                    pair = emit.shuffle(emit.load(v, j, 2), (lane % 2 for lane in range(GROUP)))
                    total = emit.add(builder.load(sums[0]), emit.multiply(column, pair))
                    builder.store(total, sums[0])
                else:
                    emit.accumulate(sums, column, builder.load(builder.gep(v, [j])))
            rest = builder.fsub(emit.load(v, i, GROUP), emit.total(sums))
            builder.store(rest, emit.address(v, i, GROUP), align=8)
        return context.get_dummy_value()

    return types.void(v, index, index, index, values, index, index), generate


@intrinsic
def padded_dot(typing: Any, v: Any, begin: Any, end: Any, values: Any, start: Any) -> Any:
    """Σ_i v[begin + i] · values[start + i] in whole groups: a group after ``end`` must be zero."""
    parts, own = (1 + isinstance(x.dtype, types.Complex) for x in (v, values))
    index = types.int64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        v, values = data_of(context, builder, signature, arguments, 0, 3)
        emit, (_, begin, end, _, start) = Emitter(builder), arguments
        sums = emit.sums(own, GROUP)
        with emit.loop(begin, end, GROUP // parts) as i:
            row = _entries_of(emit, values, builder.add(start, builder.sub(i, begin)), own < parts)
            for part, total in enumerate(sums):
                halves = (lane - lane % own + part for lane in range(GROUP))
                term = emit.multiply(emit.shuffle(row, halves), emit.load(v, i, GROUP))
                builder.store(emit.add(builder.load(total), term), total)
        result = emit.total(sums)
        while (half := result.type.count // 2) >= parts:
            low, high = (emit.shuffle(result, range(k, k + half)) for k in (0, half))
            result = emit.add(low, high)
        numbers = [builder.extract_element(result, _INT(k)) for k in range(parts)]
        if parts == 1:
            return numbers[0]
        number = context.make_complex(builder, signature.return_type)
        number.real, number.imag = numbers
        return number._getvalue()

    return v.dtype(v, index, index, values, index), generate


@intrinsic
def prefetch(typing: Any, values: Any, start: Any, count: Any) -> Any:
    """Ask for ``count`` entries to be brought into the cache."""
    step = _CACHE_LINE * 8 // values.dtype.bitwidth

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (values,), (_, start, count) = data_of(context, builder, signature, arguments, 0), arguments
        byte = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte, _INT, _INT, _INT])
        fetch = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        with Emitter(builder).loop(start, builder.add(start, count), step) as k:
            # To be read, to stay in the second level, and as data.
            builder.call(
                fetch, [builder.bitcast(builder.gep(values, [k]), byte), *map(_INT, (0, 2, 1))]
            )
        return context.get_dummy_value()

    return types.void(values, types.int64, types.int64), generate
