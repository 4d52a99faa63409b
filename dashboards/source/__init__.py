"""The source of the Grafana dashboards and alert rules. `make dashboards` writes their JSON."""

from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from dashboards.source import alert_rules, alerts, cross, health, rfc

FOLDER = Path(__file__).parents[1]


def generated_files() -> dict[Path, str]:
    documents: dict[Path, object] = {
        FOLDER / "provisioning/alerting/cleancross.json": alert_rules.provisioning()
    }
    for module in (alerts, rfc, cross, health):
        board = module.dashboard().build()
        for number, panel in enumerate(board.panels or [], 1):
            panel.id_val = number
        documents[FOLDER / f"json/{board.uid}.json"] = board
    encoder = JSONEncoder(sort_keys=True, indent=2)
    return {path: encoder.encode(document) + "\n" for path, document in documents.items()}
