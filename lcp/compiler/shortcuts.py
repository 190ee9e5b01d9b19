"""LLVM code for the operations that kernels are made of, in a fraction of Numba's instructions."""

import operator
from typing import Any

from numba.core import cgutils, types


class Shortcuts:
    """Each method takes LLVM values, with the Numba type of any that is a record."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self._builder = context, builder

    def member(self, kind: Any, value: Any, name: str) -> Any:
        model = self._context.data_model_manager[kind]
        return self._builder.extract_value(value, model.get_field_position(name))

    def record(self, kind: Any, like: Any = None, **members: Any) -> Any:
        model = self._context.data_model_manager[kind]
        value = model.get_value_type()(None) if like is None else like
        for name, member in members.items():
            value = self._builder.insert_value(value, member, model.get_field_position(name))
        return value

    def _from_start(self, at: Any, size: Any) -> Any:
        builder = self._builder
        return builder.select(builder.icmp_signed("<", at, at.type(0)), builder.add(at, size), at)

    def _clamped(self, value: Any, least: Any, most: Any) -> Any:
        builder = self._builder
        value = builder.select(builder.icmp_signed("<", value, least), least, value)
        return builder.select(builder.icmp_signed(">", value, most), most, value)

    def element(self, kind: Any, vector: Any, at: Any, signed: bool) -> Any:
        """The address of vector[at]."""
        if signed:
            at = self._from_start(at, self.member(kind, vector, "nitems"))
        if self._context.enable_boundscheck:
            size = self.member(kind, vector, "nitems")
            cgutils.do_boundscheck(self._context, self._builder, at, size)
        return self._builder.gep(self.member(kind, vector, "data"), [at])

    def part(self, kind: Any, vector: Any, span: Any) -> Any:
        """vector[start:stop], with no reference counted."""
        builder, size = self._builder, self.member(kind, vector, "nitems")
        start, stop = (
            self._from_start(self.member(types.slice2_type, span, end), size)
            for end in ("start", "stop")
        )
        start = self._clamped(start, size.type(0), size)
        count = builder.sub(self._clamped(stop, start, size), start)
        data = builder.gep(self.member(kind, vector, "data"), [start])
        shape = cgutils.pack_array(builder, [count])
        return self.record(kind, vector, data=data, nitems=count, shape=shape)

    def fill(self, kind: Any, vector: Any, value: Any) -> None:
        builder, data = self._builder, self.member(kind, vector, "data")
        with cgutils.for_range(builder, self.member(kind, vector, "nitems")) as loop:
            builder.store(value, builder.gep(data, [loop.index]))

    def field(self, kind: Any, struct: Any, name: str) -> Any:
        """The value of a struct's field, with no reference counted."""
        builder, payload = self._builder, self._context.data_model_manager[kind.get_data_type()]
        data = self._context.nrt.meminfo_data(builder, self.member(kind, struct, "meminfo"))
        record = builder.bitcast(data, payload.get_value_type().as_pointer())
        place = cgutils.gep_inbounds(builder, record, 0, payload.get_field_position(name))
        return builder.load(place)

    def extreme(self, function: Any, kind: Any, values: list[Any]) -> Any:
        """`max` or `min`. As in Python, a NaN wins only if it comes first."""
        test = operator.gt if function is max else operator.lt
        beats, best = self._context.get_function(test, types.boolean(kind, kind)), values[0]
        for value in values[1:]:
            best = self._builder.select(beats(self._builder, (value, best)), value, best)
        return best

    def span(self, kind: Any, ends: list[Any]) -> Any:
        """A `range` of one or two arguments."""
        number = ends[0].type
        start, stop = ends if len(ends) == 2 else (number(0), ends[0])
        return self.record(kind, start=start, stop=stop, step=number(1))

    def counter(self, kind: Any, span: Any) -> Any:
        """The iterator of such a range. Its count may be negative, which is as good as zero."""
        builder = self._builder
        start, stop = self.member(kind, span, "start"), self.member(kind, span, "stop")
        at, left = (cgutils.alloca_once(builder, start.type) for _ in range(2))
        builder.store(start, at)
        builder.store(builder.sub(stop, start), left)
        return self.record(kind.iterator_type, iter=at, stop=stop, step=start.type(1), count=left)

    def advanced(self, kind: Any, iterator: Any, pair: Any) -> Any:
        """The next number of any range's iterator, and whether there is one."""
        builder = self._builder
        at, left, step = (self.member(kind, iterator, name) for name in ("iter", "count", "step"))
        number, count = builder.load(at), builder.load(left)
        valid = builder.icmp_signed(">", count, count.type(0))
        with builder.if_then(valid):
            builder.store(builder.sub(count, count.type(1), flags=["nsw"]), left)
            builder.store(builder.add(number, step), at)
        return self.record(pair, first=number, second=valid)
