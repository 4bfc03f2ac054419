"""The JSON Schema of a config file, for editors. The models in config.py are what validates."""

import json

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core.core_schema import BeforeValidatorFunctionSchema, TupleSchema, WithDefaultSchema

from bsdelab.studies.planning.config import Config, or_its_file


class _AsPeopleWrite(GenerateJsonSchema):
    """A number may be text such as 1e-3 or 1/3, text may be a number, and one value may stand for a list."""

    def float_schema(self, schema: object) -> JsonSchemaValue:
        return {"type": ["number", "string"]}

    int_schema = str_schema = float_schema

    def tuple_schema(self, schema: TupleSchema) -> JsonSchemaValue:
        listed = super().tuple_schema(schema)
        return {"anyOf": [listed["items"], listed]}

    def function_before_schema(self, schema: BeforeValidatorFunctionSchema) -> JsonSchemaValue:
        # pydantic 2.11 loses a model that is named in json_schema_input_type.
        inner = super().function_before_schema(schema)
        takes_name = schema["function"]["function"] is or_its_file
        return {"anyOf": [inner, self.str_schema(schema)]} if takes_name else inner

    def default_schema(self, schema: WithDefaultSchema) -> JsonSchemaValue:
        described = super().default_schema(schema)
        if described.get("default") in (None, [], {}, ""):
            described.pop("default", None)
        return described

    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def config_schema() -> str:
    schema = {"$schema": _AsPeopleWrite.schema_dialect}
    schema |= Config.model_json_schema(schema_generator=_AsPeopleWrite)
    return json.dumps(schema, indent=2, ensure_ascii=False) + "\n"
