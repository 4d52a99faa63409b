import pytest
from click.testing import CliRunner

from cleancross.cli import main
from cleancross.errors import SettingsError
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.model.policy import Policy
from cleancross.settings import Settings


def test_flags_win_over_variables_which_win_over_the_file():
    file = {"kafka": {"servers": "file:1", "prefix": "file.", "timeout_seconds": 3}}
    variables = {"CLEANCROSS_KAFKA_SERVERS": "variable:1", "CLEANCROSS_KAFKA_PREFIX": "variable."}
    kafka = KafkaSettings.from_settings(Settings(file, variables), "flag:1")
    assert (kafka.servers, kafka.prefix, kafka.timeout_seconds) == ("flag:1", "variable.", 3)


def test_a_misspelt_variable_is_named_once(caplog):
    names = ["FUTURE_WINDOW_SECONDS", "KAFKA_PASWORD", "KAFKA", "STORE_USER", "KAFKA_SERVICE_HOST"]
    settings = Settings({}, {f"CLEANCROSS_{name}": "hunter2" for name in names})
    for _ in range(2):
        settings.section("policy", Policy), settings.section("kafka", KafkaSettings)
    first, second = caplog.messages
    assert first.endswith("did you mean CLEANCROSS_FUTURES_WINDOW_SECONDS?")
    assert second.startswith("CLEANCROSS_KAFKA_PASWORD is not a setting")
    assert "hunter2" not in caplog.text


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({}, "give --kafka"),
        ({"servers": "user:hunter2@broker:9092"}, "HOST:PORT alone"),
        ({"servers": "broker:9092", "password": "hunter2"}, "go together"),
        ({"servers": "broker:9092", "ca_file": "absent.pem"}, "absent.pem is not a file"),
        ({"servers": "broker:9092", "pasword": "hunter2"}, "no such setting"),
    ],
)
def test_a_bad_kafka_setting_is_explained_without_its_secret(table, cause):
    with pytest.raises(SettingsError, match=cause) as refusal:
        KafkaSettings.from_settings(Settings({"kafka": table}))
    assert "hunter2" not in str(refusal.value)


def test_a_misspelt_command_or_role_gets_a_hint():
    assert "Did you mean 'check'?" in CliRunner().invoke(main, ["chek"]).stderr
    assert "is not one of sequencer" in CliRunner().invoke(main, ["run", "--role", "sinc"]).stderr
