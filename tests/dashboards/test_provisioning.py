"""The committed files agree with their source and with each other."""

import json
import re
import subprocess
import sys
from itertools import combinations
from xml.etree import ElementTree

import pytest
import yaml

from cleancross.settings import Settings
from cleancross.store import open_store
from dashboards.source import generated_files
from tests.support.events import at
from tests.support.grafana import DASHBOARDS, FOLDER, every_query, expand


def test_the_json_is_what_the_source_writes():
    committed = {path: path.read_text(encoding="utf-8") for path in FOLDER.rglob("*.json")}
    assert committed == generated_files(), "run `make dashboards`"


def test_every_reference_leads_somewhere():
    provisioned = yaml.safe_load((FOLDER / "provisioning/datasources/cleancross.yaml").read_text())
    [source] = provisioned["datasources"]
    for board in DASHBOARDS.values():
        text = json.dumps(board)
        used = {json.loads(each)["uid"] for each in re.findall(r'"datasource": (\{.*?\})', text)}
        assert used == {source["uid"]}
        variables = {variable["name"] for variable in board["templating"]["list"]}
        assert set(re.findall(r"\$\{?([a-z]\w*)", text)) == variables
        assert set(re.findall(r"/d/([\w-]+)\?var-subject=", text)) <= {DASHBOARDS["cross"]["uid"]}


@pytest.mark.parametrize("name", DASHBOARDS)
def test_panels_fit_the_grid_without_overlap(name):
    def cells(box):
        across, down = range(box["x"], box["x"] + box["w"]), range(box["y"], box["y"] + box["h"])
        return {(x, y) for x in across for y in down}

    areas = [cells(panel["gridPos"]) for panel in DASHBOARDS[name]["panels"]]
    assert max(x for area in areas for x, _ in area) == 23
    assert all(one.isdisjoint(other) for one, other in combinations(areas, 2))


AS_THE_READER = """
import json, sys, chdb
connection = chdb.connect(sys.argv[1])
connection.query("USE cleancross")
connection.query("SET readonly = 1")
for sql in json.load(sys.stdin):
    try:
        connection.query(sql)
        print(json.dumps("ran"))
    except Exception as error:
        print(json.dumps(str(error)))
"""


@pytest.mark.slow
def test_the_readers_grants_cover_every_query_and_nothing_private(tmp_path):
    open_store(str(tmp_path / "store"), Settings()).close()
    # The embedded engine knows only the user `default`, and cannot apply the reader's profile.
    grants = ElementTree.parse(FOLDER / "clickhouse/grafana-user.xml").find("users/grafana/grants")
    config = tmp_path / "reader.xml"
    config.write_text(
        f"<clickhouse><users_config>{config}</users_config><profiles><default/></profiles>"
        "<users><default><password/><profile>default</profile>"
        f"{ElementTree.tostring(grants, 'unicode')}</default></users></clickhouse>"
    )
    chosen = dict.fromkeys(("class", "firm", "subject", "leg"), "00")
    needed = [expand(sql, at(0), at(60), chosen) for sql in every_query()]
    forbidden = ["SELECT note FROM case_history", "TRUNCATE TABLE alerts"]
    reader = subprocess.run(
        [sys.executable, "-c", AS_THE_READER, f"{tmp_path / 'store'}?config-file={config}"],
        input=json.dumps(needed + forbidden),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    *answers, notes, truncation = map(json.loads, reader.stdout.splitlines())
    assert answers == ["ran"] * len(needed)
    assert "ACCESS_DENIED" in notes
    assert re.search("ACCESS_DENIED|READONLY", truncation)
