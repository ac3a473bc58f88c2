"""The kernels of a compiled program, read from its text: how often each runs, and what it moves.

A kernel reads each byte that it needs once, and writes its results once; no cache carries anything
from one kernel to the next. A look-up reads only what it picks, in whole sectors of 32 bytes.
"""

import collections
import math
import re
from typing import NamedTuple

_SECTOR = 32
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "copy-done"}
_LINE = re.compile(r"\s+(?:ROOT )?(%\S+) = (\(.*?\)|\S+) ([\w-]+)\((.*?)\)(?:, (.*))?$")
_ARRAY = re.compile(r"([a-z]+)(\d*)\[([\d,]*)\](?:\{([\d,]*))?")


class Instruction(NamedTuple):
    name: str
    shape: str
    kind: str
    operands: list[str]
    rest: str

    def called(self, key):
        return re.search(rf"\b{key}=(%[\w.\-]+)", self.rest)[1]


class Kernel(NamedTuple):
    instruction: Instruction
    runs: float
    bytes: float  # in one run
    summed: int  # the most terms that one of its reductions takes in


def dimensions(shape):
    return [int(n) for n in _ARRAY.search(shape)[3].split(",") if n]


def size(shape):
    """In bytes."""
    return sum(
        max(int(bits or 8) // 8, 1) * math.prod(int(n) for n in dims.split(",") if n)
        for _, bits, dims, _ in _ARRAY.findall(shape)
    )


def computations(text):
    found = {}
    for block in re.findall(r"^(?:ENTRY )?%\S+ \(.*?\n\}", text, re.MULTILINE | re.DOTALL):
        head, *lines = re.sub(r"/\*.*?\*/", "", block).splitlines()
        matches = filter(None, map(_LINE.match, lines))
        found[head.split()[0]] = {
            m[1]: Instruction(m[1], m[2], m[3], re.findall(r"%[\w.\-]+", m[4]), m[5] or "")
            for m in matches
        }
    return found


def kernels_and_returns(text, trips, calls):
    """For `calls` calls of a program whose counted loops made these trips in all."""
    program, kernels = computations(text), []

    def counter(loop):
        return re.findall(r"counted\d+_", re.search(r'op_name="(.*?)"', loop.rest)[1])[-1]

    def known_trips(loop):
        return re.search(r'known_trip_count":\{"n":"(\d+)"', loop.rest)

    loops = [i for code in program.values() for i in code.values() if i.kind == "while"]
    copies = collections.Counter(counter(loop) for loop in loops if not known_trips(loop))

    def walk(code, runs):
        returns = 0
        for i in code.values():
            if i.kind == "while" and (known := known_trips(i)):
                returns += walk(program[i.called("body")], runs * int(known[1]))
            elif i.kind == "while":
                turns = trips[counter(i)] / copies[counter(i)]
                returns += walk(program[i.called("body")], turns)
                returns += walk(program[i.called("condition")], turns + runs) + turns + runs
            elif i.kind in ("call", "async-start"):
                returns += walk(program[i.called("(?:to_apply|calls)")], runs)
            elif i.kind == "conditional":
                raise NotImplementedError("the model does not know which branch is taken")
            elif i.kind not in _FREE and not i.kind.endswith("-done"):
                kernels.append(Kernel(i, runs, *_moved(i, code, program)))
        return returns

    return kernels, walk(program["ENTRY"], calls) + calls


def _moved(kernel, code, program):
    if not kernel.kind.startswith("fusion"):
        return size(kernel.shape) + sum(size(code[name].shape) for name in kernel.operands), 0
    fused = program[kernel.called("calls")]
    written, needed = _needs(fused, program)
    read = sum(needed[i.name] * size(i.shape) for i in fused.values() if i.kind == "parameter")
    return written + read, _summed(fused, program)


def _summed(fused, program):
    own = [fused[i.operands[0]].shape for i in fused.values() if i.kind == "reduce"]
    inner = [
        _summed(program[i.called("calls")], program) for i in fused.values() if i.kind == "fusion"
    ]
    return max([0, *inner, *(math.prod(dimensions(shape)) for shape in own)])


def _needs(fused, program):
    """The bytes that a fusion writes, and the share of each of its values that it needs."""
    root = list(fused.values())[-1]
    needed, picked, written = collections.Counter(), collections.Counter(), 0
    for result in [fused[name] for name in root.operands] if root.kind == "tuple" else [root]:
        while result.kind == "bitcast":
            result = fused[result.operands[0]]
        if result.kind in ("scatter", "dynamic-update-slice"):  # in place
            update = result.operands[2 if result.kind == "scatter" else 1]
            written += size(fused[update].shape)
            needed.update(dict.fromkeys(result.operands[1:], 1))
        else:
            written += size(result.shape)
            needed[result.name] = 1
    for i in reversed(fused.values()):
        share = needed[i.name] = min(needed[i.name] + picked[i.name], 1)
        for k, name in enumerate(i.operands):
            if k == 0 and i.kind in ("gather", "dynamic-slice", "slice"):
                operand = fused[name]
                picked[name] += (
                    share * size(i.shape) * _waste(i, operand) / max(size(operand.shape), 1)
                )
            else:
                needed[name] = max(needed[name], share)
    return written, needed


def _waste(pick, operand):
    """The bytes that are fetched for each one that is wanted."""
    sizes = re.search(r"slice_sizes=\{([\d,]+)", pick.rest)
    if not sizes:
        return 1
    whole, part = dimensions(operand.shape), [int(n) for n in sizes[1].split(",")]
    together = size(operand.shape) // max(math.prod(whole), 1)
    for axis in map(int, (_ARRAY.search(operand.shape)[4] or "0").split(",")):
        together *= part[axis]
        if part[axis] < whole[axis]:
            break
    return -(-together // _SECTOR) * _SECTOR / together
