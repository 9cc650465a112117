import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

import keras_onebit as ko
from keras_onebit.codec import cache
from keras_onebit.codec.stored import read_model

STORED = read_model(Path(__file__).parents[1] / "fixtures" / "models-v1" / "rfpi.keras")


@pytest.fixture
def conversions(tmp_path, monkeypatch):
    """An empty cache, and the list of what has been converted."""
    if sys.platform != "linux":
        pytest.skip("XDG_CACHE_HOME moves the cache on Linux")
    done = []
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(cache, "convert_apart", lambda stored: done.append(stored) or b"decoder")
    return done


def test_a_decoder_is_converted_once_for_all_that_it_depends_on(conversions, monkeypatch):
    doubled = {name: array * 2 for name, array in STORED.weights["decoder"].items()}
    weights = dict(STORED.weights, decoder=doubled)
    others = [replace(STORED, weights=weights)]
    others.append(replace(STORED, settings=replace(STORED.settings, flip=0.1)))
    for stored in (STORED, *others) * 2:
        assert cache.decoder_for(stored) == b"decoder"
    assert conversions == [STORED, *others]
    monkeypatch.setattr(cache.metadata, "version", lambda _: "99")
    cache.decoder_for(STORED)
    assert len(conversions) == 4


@pytest.mark.parametrize("damage", [lambda _: b"", lambda b: b[:-1], lambda b: b"D" + b[1:]])
def test_a_damaged_entry_is_replaced(conversions, tmp_path, damage):
    cache.decoder_for(STORED)
    (entry,) = tmp_path.glob("*/*")
    entry.write_bytes(damage(entry.read_bytes()))
    assert cache.decoder_for(STORED) == cache.decoder_for(STORED) == b"decoder"
    assert len(conversions) == 2


def test_a_cache_that_cannot_be_written_costs_only_time(conversions, tmp_path):
    (tmp_path / "keras-onebit").write_text("in the way")
    assert cache.decoder_for(STORED) == cache.decoder_for(STORED) == b"decoder"
    assert len(conversions) == 2


def test_simultaneous_writers_leave_one_whole_entry(conversions, tmp_path):
    with ThreadPoolExecutor(8) as threads:
        assert set(threads.map(cache.decoder_for, [STORED] * 32)) == {b"decoder"}
    assert len(list(tmp_path.glob("*/*"))) == 1


def test_the_cache_does_not_grow_for_ever(conversions, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_KEPT_FILES", 3)
    for seed in range(6):
        cache.decoder_for(replace(STORED, settings=replace(STORED.settings, seed=seed)))
    assert len(list(tmp_path.glob("*/*"))) == 3


def test_a_failed_conversion_names_its_cause(tmp_path, monkeypatch):
    (tmp_path / "tensorflow.py").write_text("raise ImportError('no such library')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ko.OneBitError, match="no such library"):
        cache.convert_apart(STORED)


def test_a_change_in_any_folder_of_the_models_makes_a_new_decoder(
    conversions, tmp_path, monkeypatch
):
    source = tmp_path / "package" / "models" / "tracking" / "paced" / "graph.py"
    source.parent.mkdir(parents=True)
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path / "package")
    for text in ("one", "two"):
        source.write_text(text)
        cache.decoder_for(STORED)
    assert len(conversions) == 2
