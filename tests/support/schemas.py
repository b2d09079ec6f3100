import json

from jsonschema import Draft202012Validator

from tests.support.pipeline import ROOT


def schema(name):
    document = json.loads((ROOT / "schemas" / f"{name}.schema.json").read_text())
    Draft202012Validator.check_schema(document)
    return Draft202012Validator(document)
