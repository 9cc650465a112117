import keras
import pytest
import tensorflow as tf

import keras_onebit as ko
from keras_onebit.training import progress

pytestmark = pytest.mark.slow


def test_keras_callbacks_log_save_and_stop(tiny, tmp_path, monkeypatch):
    model, bars, bar = tiny(layers=3), [], progress.progress_bar
    monkeypatch.setattr(
        progress, "progress_bar", lambda *a, **k: bars.append(bar(*a, **k)) or bars[-1]
    )
    shares = []
    callbacks = [
        keras.callbacks.TensorBoard(tmp_path / "logs", histogram_freq=1),
        keras.callbacks.CSVLogger(tmp_path / "log.csv"),
        keras.callbacks.ModelCheckpoint(tmp_path / "best.keras", save_best_only=True),
        keras.callbacks.EarlyStopping(min_delta=100, patience=2),
        keras.callbacks.LambdaCallback(on_epoch_end=lambda *_: shares.append(bars[-1].n)),
    ]
    history = ko.train(model, steps=2, callbacks=callbacks)
    assert len(history) == 3 == len((tmp_path / "log.csv").read_text().splitlines()) - 1
    events = tf.data.TFRecordDataset([str(path) for path in tmp_path.glob("logs/train/*")])
    assert sum(b"epoch_validation_db" in event for event in events.as_numpy_iterator()) >= 3
    assert ko.load_model(tmp_path / "best.keras").fingerprint == model.fingerprint
    assert len(model.weights) == len(tiny(layers=3).weights)
    # Deeper rounds take longer, and move the bar further.
    assert shares[0] < shares[1] - shares[0] < shares[2] - shares[1]


@pytest.mark.parametrize(
    ("callback", "cause"),
    [(print, "Keras callbacks"), (keras.callbacks.ReduceLROnPlateau(), "rates")],
)
def test_callbacks_that_would_do_nothing_are_refused(tiny, callback, cause):
    with pytest.raises(ko.OneBitError, match=cause):
        ko.train(tiny(), callbacks=[callback])
