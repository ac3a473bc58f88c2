"""Parts of the model of an accelerator in `device_work.py`."""
