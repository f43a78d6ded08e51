from vidfilt.cli.options import Common


def schema(common: Common) -> None:
    """Print a JSON Schema, with which editors complete and check pipelines."""
    import json

    from vidfilt.pipeline.schema import pipeline_schema

    print(json.dumps(pipeline_schema(common.registry), indent=2))
