import json

from jsonschema import Draft7Validator

from tests.support.pipeline import ROOT


def schema(name):
    document = json.loads((ROOT / "schemas" / f"{name}.schema.json").read_text())
    Draft7Validator.check_schema(document)
    return Draft7Validator(document)
