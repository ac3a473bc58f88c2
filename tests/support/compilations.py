"""Counting what XLA is asked to compile."""

import contextlib

import jax


@contextlib.contextmanager
def compilations():
    seen = []

    def listen(event, *_, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details.get("fun_name", ""))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax._src.monitoring._event_duration_secs_listeners.remove(listen)
