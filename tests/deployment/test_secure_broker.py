"""TLS, logins and the shipped access list, against Mosquitto."""

import json
import os
import subprocess

import paho.mqtt.publish
import pytest

from acqd.intent import Broker, IntentClient
from tests.harness import ROOT, acqd, program, until
from tests.rigs import SIMULATED, Mosquitto, Service, write_config

PASSWORDS = {"acqd": "the-rigs-secret", "controller": "the-knees-secret", "viewer": "a-third"}


def access_list(folder):
    (folder / "acl").write_bytes((ROOT / "docker" / "mosquitto.acl").read_bytes())
    return f"allow_anonymous false\nacl_file {folder / 'acl'}\n"


def certify(folder, name, authority=None):
    signer = ["-CA", f"{authority}.crt", "-CAkey", f"{authority}.key"] if authority else []
    leaf = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    subprocess.run(
        [
            *(program("openssl"), "req", "-x509", "-nodes", "-days", "2", "-subj", f"/CN={name}"),
            *("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", *signer),
            *(leaf if authority else ["-addext", "keyUsage=keyCertSign"]),
            *("-keyout", f"{name}.key", "-out", f"{name}.crt"),
        ],
        cwd=folder,
        check=True,
        capture_output=True,
    )


def rig_config(folder, rig, model, mqtt):
    return write_config(folder, rig, f"{SIMULATED}[inference]\nmodel = '{model}'\n[mqtt]\n{mqtt}")


@pytest.fixture
def guarded(tmp_path):
    """Mosquitto with the shipped configuration, but for its paths and port."""
    passwords = tmp_path / "passwords"
    passwords.write_text("".join(f"{user}:{word}\n" for user, word in PASSWORDS.items()))
    subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True, capture_output=True)
    access_list(tmp_path)
    shipped = (ROOT / "docker" / "mosquitto.conf").read_text()
    shipped = shipped.replace("/mosquitto/config/mosquitto.acl", str(tmp_path / "acl"))
    shipped = shipped.replace("/mosquitto/config", str(tmp_path))
    with Mosquitto(tmp_path, shipped.replace("listener 1883 127.0.0.1", "")) as broker:
        yield broker


def test_only_acqd_can_publish_intents_and_its_password_stays_secret(
    tmp_path, rig, model_file, guarded
):
    login = f"url = '{guarded.url}'\nusername = 'acqd'\npassword_env = 'RIG_PASSWORD'\n"
    config = rig_config(tmp_path, rig, model_file, login)
    knee = Broker(guarded.url, "controller", PASSWORDS["controller"])
    everything = subprocess.Popen(
        [
            *(program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(guarded.port), "-v"),
            *("-u", "viewer", "-P", PASSWORDS["viewer"], "-t", f"acqd/{rig}/#"),
        ],
        stdout=subprocess.PIPE,
        text=True,
    )

    def publish(user, name, text):
        auth = {"username": user, "password": PASSWORDS[user]}
        paho.mqtt.publish.single(
            f"acqd/{rig}/{name}", text, 1, hostname="127.0.0.1", port=guarded.port, auth=auth
        )

    environment = os.environ | {"RIG_PASSWORD": PASSWORDS["acqd"]}
    with (
        everything,
        Service("run", "-c", config, env=environment) as service,
        IntentClient(rig, knee) as client,
    ):
        try:
            until(client.current)
            for user in ("controller", "viewer"):
                publish(user, "intent", "forged")
                publish(user, "status", "forged")
            publish("viewer", "mode", "forged")
            publish("acqd", "intent", "genuine")
            heard = []
            while not heard or "genuine" not in heard[-1]:
                heard.append(everything.stdout.readline())
            client.report_mode("walk")
            until(lambda: client.status["mode"] == "walk")
        finally:
            everything.kill()
    assert not [line for line in heard if "forged" in line]
    assert any(json.loads(line.split(" ", 1)[1]).get("label") for line in heard[:-1])
    (recording,) = (tmp_path / "recordings").glob("*.xdf")
    assert PASSWORDS["acqd"] not in service.output + "".join(heard)
    assert PASSWORDS["acqd"].encode() not in recording.read_bytes()


def test_a_wrong_password_is_reported_on_both_sides(tmp_path, rig, model_file, guarded):
    (tmp_path / "word").write_text("not-the-secret\n")
    login = f"url = '{guarded.url}'\nusername = 'acqd'\npassword_file = 'word'\n"
    done = acqd("run", "-c", rig_config(tmp_path, rig, model_file, login), "--duration", 0.1)
    assert "refused the login" in done.stdout
    assert "not-the-secret" not in done.stdout + done.stderr
    with IntentClient(rig, Broker(guarded.url, "controller", "wrong")) as client:
        until(lambda: "refused the login" in client.reason)


def test_tls_with_client_certificates(tmp_path, rig, model_file):
    certify(tmp_path, "ca")
    certify(tmp_path, "stranger")
    for name in ("broker", "acqd", "controller"):
        certify(tmp_path, name, "ca")
    tls = f"cafile {tmp_path}/ca.crt\ncertfile {tmp_path}/broker.crt\n"
    tls += (
        f"keyfile {tmp_path}/broker.key\nrequire_certificate true\nuse_identity_as_username true\n"
    )
    with Mosquitto(tmp_path, tls + access_list(tmp_path)) as broker:
        url = f"mqtts://127.0.0.1:{broker.port}"
        mqtt = f"url = '{url}'\nca_file = 'ca.crt'\ncert_file = 'acqd.crt'\nkey_file = 'acqd.key'\n"
        own = {"cert_file": tmp_path / "controller.crt", "key_file": tmp_path / "controller.key"}
        with (
            Service("run", "-c", rig_config(tmp_path, rig, model_file, mqtt)),
            IntentClient(rig, Broker(url, ca_file=tmp_path / "ca.crt", **own)) as client,
        ):
            assert until(client.current).label
        mistrustful = rig_config(tmp_path, rig, model_file, mqtt.replace("ca.crt", "stranger.crt"))
        assert (
            "certificate verify failed" in acqd("listen", "-c", mistrustful, "--duration", 3).stdout
        )
    unreadable = rig_config(tmp_path, rig, model_file, mqtt.replace("acqd.key", "ca.crt"))
    assert "cannot be loaded" in acqd("run", "-c", unreadable, status=2).stderr
