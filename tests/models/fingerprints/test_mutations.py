"""Whenever an edit changes a model's result, its fingerprint changes. SWEEP_MUTATE_ALL=1 tries twice as many."""

import ast
import os
import random
import textwrap

import pytest

from sweep.models._fingerprints.live import LiveFingerprint
from sweep.models._fingerprints.source import source_fingerprint

SCRIPT = """
import collections, contextlib, dataclasses, enum, functools, math, operator, re, types, weakref
import numpy as np

def scale(x, up=1, down=1):
    return x * up / down

def taxed(rate):
    def decorate(function):
        @functools.wraps(function)
        def wrapper(*args, **keys):
            return function(*args, **keys) * (1 - rate)
        return wrapper
    return decorate

class Bound:
    def __init__(self, function, shift):
        functools.update_wrapper(self, function)
        self.shift = shift
    def __call__(self, x):
        return self.__wrapped__(x) + self.shift

class Forgetful:
    __slots__ = ("size",)
    def __init__(self, size):
        self.size = size
    def __reduce__(self):
        return Forgetful, (0,)

class Meta(type):
    bonus = 3

class Account(metaclass=Meta):
    fee = 2
    @property
    def cash(self):
        return self._cash - self.fee
    @cash.setter
    def cash(self, value):
        self._cash = value * 4
    @classmethod
    def __class_getitem__(cls, key):
        return key + 9
    halved = functools.partialmethod(lambda self, by: self.cash / by, by=2)

class Rule(enum.Enum):
    GREEDY, LAZY = 5, 8

@dataclasses.dataclass(frozen=True)
class Settings:
    beta: float = 0.9
    weights: list = dataclasses.field(default_factory=lambda: [1, 6])

@functools.singledispatch
def size(value):
    return 11

@size.register(int)
def _(value):
    return value + 12

@contextlib.contextmanager
def bracket(width=13):
    yield width * 2

def ask(module):
    return module.RATE

helpers = types.ModuleType("helpers")
helpers.__file__, helpers.RATE = "helpers.py", 14
NAMED = functools.update_wrapper(functools.partial(scale, up=3), scale)
ROOT, SHIFTED = taxed(0.25)(math.sqrt), Bound(math.exp, 0.5)
TOTAL, VECTOR = taxed(0.125)(np.ma.sum), np.vectorize(functools.partial(scale, down=7))
UFUNC, CACHED = np.frompyfunc(lambda x: x + 15, 1, 1), functools.lru_cache(functools.partial(scale, up=16))
PATTERN, FROZEN, VIEW = re.compile("a+"), types.MappingProxyType({"k": 17}), {"k": 18}.values()
HIDDEN, KEPT, PICK, LOOK_UP = Forgetful(19), Settings(0.5), operator.itemgetter(1), {"k": 20}.get
WEAK, QUEUE, TABLE = weakref.ref(KEPT), collections.deque([1, 2, 3], maxlen=2), np.arange(6.0).reshape(2, 3)
BY_NAME, IN_TEXT, SPACE = 21, 22, types.SimpleNamespace(depth=23)

def guarded(x):
    try:
        x = x + 1
        x = x / (x - 3)
    except ZeroDivisionError:
        x = -x
    return x

def by_name(key):
    return globals()["BY_" + key] + eval("IN_TEXT * 2")

def model(x=2, *, y=5):
    account = Account()
    account.cash = x
    with bracket() as width:
        found = [width, scale(x, up=y), scale(y, down=3), NAMED(x), ROOT(y), SHIFTED(x), float(TOTAL([x, y]))]
    found += [account.halved(), Account.bonus, Account[1], Rule.GREEDY.value, Rule(8).name, Settings().weights]
    found += [size(x), size("a"), ask(helpers), float(VECTOR(x)), UFUNC(x), CACHED(y), PATTERN.findall("aab")]
    found += [FROZEN["k"], list(VIEW), HIDDEN.size, WEAK().beta, PICK("ab"), LOOK_UP("k"), list(QUEUE), SPACE.depth]
    found += [TABLE.sum(axis=0).tolist(), guarded(x), guarded(y), by_name("NAME"), f"{x / 3:.2f}"]
    return found + [sum(k * x for k in range(y) if k > 1), x if x < y else y]
"""
SWAPS = {"up": "down", "down": "up", "x": "y", "y": "x", "sqrt": "log", "exp": "sin", "sum": "mean", "GREEDY": "LAZY"}


def mutate(node, rng):
    """Edit one node in place, and say whether there was a way to."""
    if isinstance(node, ast.Constant) and type(node.value) in (int, float, str):
        node.value += "b" if isinstance(node.value, str) else rng.choice([-1, 1, 2])
    elif isinstance(node, ast.BinOp):
        node.op = rng.choice([ast.Add, ast.Sub, ast.Mult, ast.Div])()
    elif isinstance(node, ast.Compare):
        node.ops = [rng.choice([ast.GtE, ast.Lt, ast.Gt, ast.Eq])()]
    elif isinstance(node, ast.Call | ast.arguments) and len(node.args) > 1:
        node.args.reverse()
    elif field := next((each for each in ("arg", "id", "attr") if getattr(node, each, None) in SWAPS), None):
        setattr(node, field, SWAPS[getattr(node, field)])
    elif getattr(node, "decorator_list", None):
        node.decorator_list.pop()
    else:
        return False
    return True


def outcome(source):
    """The model's fingerprint, taken before it runs, and its result."""
    scope = {"__name__": "__main__"}
    exec(source, scope)
    return LiveFingerprint(scope["model"]).value, repr(scope["model"]())


@pytest.mark.slow
def test_no_edit_that_changes_the_result_goes_unnoticed():
    fingerprint, result = outcome(SCRIPT)
    assert outcome("# a comment\n\n" + ast.unparse(ast.parse(SCRIPT))) == (fingerprint, result)
    rng, tree, effective, missed = random.Random(0), ast.parse(SCRIPT), 0, []
    nodes = list(ast.walk(tree))
    for node in nodes if os.environ.get("SWEEP_MUTATE_ALL") else rng.sample(nodes, len(nodes) // 2):
        saved = {name: list(value) if isinstance(value, list) else value for name, value in vars(node).items()}
        if not mutate(node, rng):
            continue
        source, edit = ast.unparse(tree), ast.unparse(node)
        vars(node).update(saved)
        try:
            edited_fingerprint, edited_result = outcome(source)
        except Exception:
            continue
        if edited_result != result:
            effective += 1
            if edited_fingerprint == fingerprint:
                missed.append(f"line {getattr(node, 'lineno', '?')}: {edit}")
    assert not missed and effective > 50


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("try:\n x = 1 / x\n x = 1 / (x - 1)\nexcept: pass", "try:\n x = 1 / x\nexcept: pass\nelse:\n x = 1 / (x - 1)"),
        ("return (lambda a, b: a)(x, 1)", "return (lambda a, *, b: a)(x, 1)"),
        ("return 1", "return 1.0"),
        ("return 0.0", "return -0.0"),
    ],
)
def test_edits_that_leave_the_instructions_nearly_alone(before, after):
    sources = [f"def model(x):\n{textwrap.indent(body, ' ')}" for body in (before, after)]
    scopes = [{"__name__": "__main__"} for _ in sources]
    for source, scope in zip(sources, scopes, strict=True):
        exec(source, scope)
    assert len({LiveFingerprint(scope["model"]).value for scope in scopes}) == 2
    assert len({source_fingerprint(source.encode()) for source in sources}) == 2
