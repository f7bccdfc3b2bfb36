"""The default method. `method.py` joins a round (`forward.py` or `exact.py`), the tuner and a reduction."""
