"""``eivjax fit``, stopped once it has built its model."""

import json

import pytest


@pytest.fixture
def model_of_fit(command, monkeypatch):
    """Given a table and flags, the model, or None if it was refused, and all that was told."""
    models = []

    def keep(model, options, table, *rest):
        models.append(model)
        print(json.dumps(list(table.warnings)))

    monkeypatch.setattr("eivjax.cli.measuring.run", keep)

    def build(content, *flags):
        warnings, told = command("fit", content, *flags)
        return (None, told) if warnings is None else (models[-1], told + " ".join(warnings))

    return build
