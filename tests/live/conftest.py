from tests.support.fixtures import make_pipeline, pipeline

__all__ = ["make_pipeline", "pipeline"]
