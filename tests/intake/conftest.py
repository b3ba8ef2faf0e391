import warnings

import pytest

from reserving_lib import Portfolio


@pytest.fixture
def read(tmp_path):
    """Writes each text as a file and reads them. `source` holds the [claims] settings, and
    `paid` those of [payments]."""

    def read_texts(
        claims, payments=None, exposure=None, source=None, data=None, paid=None, **arguments
    ):
        paths = {}
        for kind, texts in {"claims": claims, "payments": payments, "exposure": exposure}.items():
            texts = [] if texts is None else texts if isinstance(texts, list) else [texts]
            for number, text in enumerate(texts):
                path = tmp_path / f"{kind}{number or ''}.csv"
                path.write_bytes(text if isinstance(text, bytes) else text.encode())
                paths.setdefault(kind, []).append(path)
        settings = {"claims": source or {}, "data": {"max_rejected": 1.0, **(data or {})}}
        settings["payments"] = {"key": settings["claims"].get("key", ()), **(paid or {})}
        with warnings.catch_warnings(action="ignore"):
            return Portfolio(**paths, settings=settings, **arguments)

    return read_texts
