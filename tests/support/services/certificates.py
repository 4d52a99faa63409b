"""A throw-away certificate authority, and a server certificate for loopback."""

from pathlib import Path
from typing import NamedTuple

import trustme
from cryptography.hazmat.primitives import serialization


class Certificates(NamedTuple):
    ca_file: Path
    key_and_chain: Path


def issue_certificates(folder: Path) -> Certificates:
    authority = trustme.CA()
    leaf = authority.issue_cert("localhost", "127.0.0.1")
    # Kafka reads a key only in PKCS #8.
    key = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    files = Certificates(folder / "ca.pem", folder / "server.pem")
    files.ca_file.write_bytes(authority.cert_pem.bytes())
    files.key_and_chain.write_bytes(key + leaf.cert_chain_pems[0].bytes())
    return files
