from tests.support.fixtures import make_pipeline, pipeline, receiver

__all__ = ["make_pipeline", "pipeline", "receiver"]
