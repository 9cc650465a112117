import numpy as np

from keras_onebit.exporting.preparing import prepare


def test_no_synthetic_frame_decodes_to_itself(small_model):
    model = small_model("lg_amp", bits=16)
    model.origin.kind = "data"
    job = prepare(model, "savedmodel", None, None, None, None, None)
    assert np.abs(job.decode(job.bits) - job.frames).max(axis=1).min() > 1e-3
