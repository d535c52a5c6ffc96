"""python-ndn with keys: signing.py produce|consume PREFIX FILE ecdsa|ed25519|rsa.

The producer writes its anchor to anchor.cert, and the consumer reads its own from there.
"""

import base64
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from Cryptodome.PublicKey import ECC, RSA
from ndn import app
from ndn.app_support.security_v2 import derive_cert, self_sign
from ndn.encoding import Name
from ndn.security import (
    Ed25519Signer,
    KeychainDigest,
    Sha256WithEcdsaSigner,
    Sha256WithRsaSigner,
)
from ndn.security.validator.cascade_validator import CascadeChecker
from ndn.security.validator.known_key_validator import Ed25519Checker
from ndn.types import ValidationFailure
from peer import Source, announce, answer, download

ANCHOR = Path("anchor.cert")
KINDS = {
    "ecdsa": (lambda: ECC.generate(curve="P-256"), Sha256WithEcdsaSigner),
    "ed25519": (lambda: ECC.generate(curve="ed25519"), Ed25519Signer),
    "rsa": (lambda: RSA.generate(2048), Sha256WithRsaSigner),
}


def new_key(name, kind):
    """Its name, its public key and its signer, whose KeyLocator is the key's name."""
    generate, signer = KINDS[kind]
    key, name = generate(), Name.from_str(name)
    public = key.public_key().export_key(format="DER")
    return name, public, signer(name, key.export_key(format="DER"))


def produce(prefix, path, kind):
    """Signs with a key below the anchor, so that its certificate has to be fetched."""
    node, source = app.NDNApp(keychain=KeychainDigest()), Source(path)
    root_name, root_public, root = new_key(f"{prefix}/KEY/root", kind)
    ANCHOR.write_bytes(base64.encodebytes(self_sign(root_name, root_public, root)[1]))
    key_name, public, signer = new_key(f"{prefix}/KEY/own", kind)
    since = datetime.now(UTC) - timedelta(hours=1)
    _, certificate = derive_cert(key_name, "root", public, root, since, 86_400)

    def on_interest(name, _interest, _parameters):
        if Name.is_prefix(key_name, name):
            node.put_raw_packet(certificate)
        elif data := answer(Name.from_str(prefix), source, name, signer):
            node.put_raw_packet(data)

    async def start():
        announce(await node.register(prefix, on_interest))

    node.run_forever(start())


def consume(prefix, path, kind):
    node = app.NDNApp(keychain=KeychainDigest())
    anchor = base64.b64decode(ANCHOR.read_bytes())
    # The checker that follows chains does not know Ed25519.
    if kind == "ed25519":
        validator = Ed25519Checker.from_cert(anchor)
    else:
        validator = CascadeChecker(node, anchor)
    try:
        path.write_bytes(download(node, prefix, validator=validator))
    except ValidationFailure:
        sys.exit("not valid")


if __name__ == "__main__":
    role = {"produce": produce, "consume": consume}[sys.argv[1]]
    role(sys.argv[2], Path(sys.argv[3]), sys.argv[4])
