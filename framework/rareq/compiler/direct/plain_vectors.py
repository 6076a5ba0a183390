"""Rewrites optimised code for x86 processors without AVX-512. The results stay the same.

They have no registers for masks, so LLVM would pack each mask into bytes and unpack it for every
use. Here each mask has a twin, with a whole word for each lane, which is what their comparisons
give and their blends take. They would also turn whole numbers into floats lane by lane.
"""

import re

from rareq.compiler.direct.kinds import spread
from rareq.compiler.direct.writing import number

_MASK = spread("i1")
_WORDS = spread("i64")
_FLOATS = spread("double")
_NAME = r"%[-\w.]+"
_ANY = rf"({_NAME}|splat \(i1 \w+\)|zeroinitializer|poison|undef|<i1 [^>]+>)"
_LOGIC = re.compile(rf"(and|or|xor) (?:disjoint )?{_MASK} {_ANY}, {_ANY}")
_CHOICE = re.compile(rf"select (i1|{_MASK}) {_ANY}, {_MASK} {_ANY}, {_MASK} {_ANY}")
_COUNT = re.compile(rf"([sz])ext {_MASK} {_ANY} to {_WORDS}")
_WHOLE = re.compile(rf"(sitofp|uitofp nneg) {_WORDS} ({_NAME}) to {_FLOATS}")
_USE = re.compile(rf"{_MASK} ({_NAME})")
_INCOMING = re.compile(rf"\[ {_ANY}, ")


def has_masks(module: str) -> bool:
    """Whether there is anything to rewrite."""
    return _MASK in module


def rewritten(module: str) -> str:
    """The text of a module, with the same meaning."""
    return re.sub(r"(?ms)^define .*?^}", lambda found: _Function(found[0]).text, module)


def _twin(mask: str) -> str:
    if mask.startswith("%"):
        return f"%twin.{mask[1:]}"
    words = mask.replace("i1 true", "i64 -1").replace("i1 ", "i64 ")
    return re.sub("false|poison|undef", "0", words) if "i1" in mask else "zeroinitializer"


def _bits(value: float) -> int:
    return int(number(value).word, 16)


class _Function:
    """Logic on masks is done on the twins alone. Any other use makes its mask anew from one."""

    def __init__(self, text: str) -> None:
        head, *lines = text.splitlines()
        self._out = [head]
        self._masks = set(_USE.findall(text))
        for line in lines:
            if _LOGIC.search(line) or f"= phi {_MASK}" in line:
                self._masks |= set(re.findall(_NAME, line))
        waiting = _USE.findall(head)
        for line in lines:
            if waiting and line.startswith("  "):
                self._out += (own for mask in waiting for own in self._twinned(mask))
                waiting = []
            self._line(line)
        self.text = "\n".join(self._out)

    def _emit(self, instruction: str) -> str:
        self._out.append(f"  {(name := f'%step.{len(self._out)}')} = {instruction}")
        return name

    def _twinned(self, mask: str) -> list[str]:
        frozen = f"%frozen.{mask[1:]}"
        return [
            f"  {frozen} = freeze {_MASK} {mask}",
            f"  {_twin(mask)} = sext {_MASK} {frozen} to {_WORDS}",
        ]

    def _remade(self, mask: str) -> str:
        return self._emit(f"icmp slt {_WORDS} {_twin(mask)}, zeroinitializer")

    def _line(self, line: str) -> None:
        name, _, rest = line.strip().partition(" = ")
        if logic := self._on_twins(rest):
            self._out.append(f"  {_twin(name)} = {logic}")
        elif found := _COUNT.match(rest):
            shift = 0 if found[1] == "s" else 63
            self._out.append(f"  {name} = lshr {_WORDS} {_twin(found[2])}, splat (i64 {shift})")
        elif found := _WHOLE.match(rest):
            self._out.append(f"  {name} = {self._as_floats(found[2])}")
        else:
            self._out.append(_USE.sub(lambda use: f"{_MASK} {self._remade(use[1])}", line))
            self._out += self._twinned(name) if name in self._masks else []

    def _on_twins(self, instruction: str) -> str | None:
        if instruction.startswith(f"phi {_MASK}"):
            incoming = _INCOMING.sub(lambda own: f"[ {_twin(own[1])}, ", instruction)
            return incoming.replace(_MASK, _WORDS)
        if found := _LOGIC.match(instruction):
            return f"{found[1]} {_WORDS} {_twin(found[2])}, {_twin(found[3])}"
        if not (found := _CHOICE.match(instruction)):
            return None
        kind, test, yes, no = found[1], found[2], _twin(found[3]), _twin(found[4])
        if kind == _MASK and no == "zeroinitializer":
            return f"and {_WORDS} {_twin(test)}, {yes}"
        test = self._remade(test) if kind == _MASK else test
        return f"select {kind} {test}, {_WORDS} {yes}, {_WORDS} {no}"

    def _as_floats(self, whole: str) -> str:
        """Each half goes into the low bits of a large float. Only the last sum is rounded."""
        high = self._emit(f"lshr {_WORDS} {whole}, splat (i64 32)")
        high = self._emit(f"xor {_WORDS} {high}, splat (i64 {_bits(2.0**84 + 2.0**63)})")
        low = self._emit(f"and {_WORDS} {whole}, splat (i64 {2**32 - 1})")
        low = self._emit(f"or {_WORDS} {low}, splat (i64 {_bits(2.0**52)})")
        high, low = (self._emit(f"bitcast {_WORDS} {own} to {_FLOATS}") for own in (high, low))
        extra = number(2.0**84 + 2.0**63 + 2.0**52).word
        high = self._emit(f"fsub {_FLOATS} {high}, splat (double {extra})")
        return f"fadd {_FLOATS} {high}, {low}"
