"""Users' secrets and API tokens. The settings hold only their hashes."""

import hashlib
import hmac
import re
import secrets

# One of OWASP's equivalent scrypt settings, which needs only 16 MB a login.
_COST, _BLOCK, _PARALLEL = 2**14, 8, 5
_FORMAT = re.compile(r"scrypt:(16384|32768|65536|131072):8:[1-9]:[0-9a-f]{32}:[0-9a-f]{64}")

# Checked for unknown names, so that a refusal takes as long whether or not the user exists.
NOBODY = f"scrypt:{_COST}:{_BLOCK}:{_PARALLEL}:{'0' * 32}:{'0' * 64}"


def hash_secret(secret: str) -> str:
    salt = secrets.token_hex(16)
    digest = _scrypt(secret, salt, _COST, _BLOCK, _PARALLEL)
    return f"scrypt:{_COST}:{_BLOCK}:{_PARALLEL}:{salt}:{digest}"


def is_hash(text: str) -> bool:
    return _FORMAT.fullmatch(text) is not None


def secret_matches(secret: str, hashed: str) -> bool:
    _, cost, block, parallel, salt, digest = hashed.split(":")
    return hmac.compare_digest(_scrypt(secret, salt, int(cost), int(block), int(parallel)), digest)


def new_token() -> str:
    return f"cc_{secrets.token_urlsafe(32)}"


def hash_token(token: str) -> str:
    """A token is 256 random bits, so it needs neither a salt nor a slow hash."""
    return f"sha256:{hashlib.sha256(token.encode(errors='backslashreplace')).hexdigest()}"


def is_token_hash(text: str) -> bool:
    return re.fullmatch(r"sha256:[0-9a-f]{64}", text) is not None


def _scrypt(secret: str, salt: str, cost: int, block: int, parallel: int) -> str:
    return hashlib.scrypt(
        secret.encode(), salt=bytes.fromhex(salt), n=cost, r=block, p=parallel, maxmem=2**28
    )[:32].hex()
