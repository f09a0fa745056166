import os

import pytensor.tensor as pt

from bayesres.distributions.roots import solved
from bayesres.inference import function_cache


def test_the_key_does_not_hold_the_address_of_a_function():
    graphs = [[solved(lambda x: x, lambda *_: [1.0], pt.vector("x"))] for _ in range(2)]
    assert len(set(map(function_cache._fingerprint, graphs))) == 1


def test_the_least_recently_used_functions_are_evicted(tmp_path, monkeypatch):
    monkeypatch.setattr(function_cache, "_folder", lambda: tmp_path)
    monkeypatch.setattr(function_cache, "_MAX_BYTES_ON_DISK", 2500)

    def fetched(number, letter):
        function_cache._in_memory.clear()
        for path in tmp_path.iterdir():
            os.utime(path, (0, path.stat().st_mtime - 10))
        return function_cache.cached([pt.vector("x") + number], lambda: letter * 1000, bool)[0]

    assert [fetched(1, "a"), fetched(2, "b"), fetched(1, "x"), fetched(3, "c")] == list("abac")
    assert [fetched(1, "x"), fetched(2, "x")] == ["a", "x"]
    function_cache._in_memory.clear()
