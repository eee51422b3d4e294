"""The scenario format as a JSON Schema, for editors."""

import json

from scenarios.spec.scenario import FORMAT, ScenarioSpec


def schema_text() -> str:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **ScenarioSpec.model_json_schema()}
    schema["title"] = f"microgrid-testbed scenario, format {FORMAT}"
    return json.dumps(schema, indent=1) + "\n"
