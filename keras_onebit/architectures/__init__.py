"""The tables of sensors and decoders. A row holds what is special about its piece."""
