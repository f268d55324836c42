"""What the models of answers have in common."""

from pydantic import BaseModel, ConfigDict


class Answer(BaseModel):
    # They only describe, so none is built until /openapi.json is asked for.
    model_config = ConfigDict(defer_build=True)
