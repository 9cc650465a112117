"""`make decoders`: converts each shipped model's decoder anew, into the folder of its name."""

import shutil

from keras_onebit.codec.converted import write_decoder
from keras_onebit.codec.stored import shipped_models
from keras_onebit.models.building import load_model

if __name__ == "__main__":
    for file in shipped_models().values():
        content, folder = load_model(file).codec().engine().content, file.with_suffix("")
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        write_decoder(folder, file, content, {})
        print(f"Wrote {folder}: {sum(part.stat().st_size for part in folder.iterdir()):,} bytes.")
