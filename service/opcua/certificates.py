"""Our own certificate, made once and kept, and the judgement of a peer's. Client and server share both.

A certificate folder holds `own/`, `trusted/` (peers, authorities and their revocation lists) and
`rejected/`, where a refused certificate is put for someone to look at and move to `trusted/`.
"""

import codecs
import contextlib
import ipaddress
import os
import re
import socket
import uuid
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from filelock import FileLock

from service.core.errors import UserError
from service.opcua.der import split_chain, split_pem

LIFETIME = timedelta(days=30 * 365)  # nobody is there to renew it, and each renewal must be trusted anew
MOST_REJECTED = 100
_LONGEST_CHAIN = 5


class Untrusted(UserError):
    """A peer's certificate was refused."""


@dataclass(frozen=True)
class Identity:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    certificate_file: Path
    key_file: Path
    issuers: tuple[x509.Certificate, ...] = ()  # those that follow it in its file; they are sent with it

    @property
    def uri(self) -> str:
        """The application URI, which peers compare with the certificate."""
        with contextlib.suppress(x509.ExtensionNotFound, IndexError):
            names = self.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
            return names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]
        raise UserError(f"{self.certificate_file} names no application URI; use a certificate for OPC UA")


def own_identity(folder: Path, role: str, hosts: Iterable[str] = ()) -> Identity:
    """The pair `own/ROLE.der` and `own/ROLE.key`. It outlives a change of host name."""
    certificate_file, key_file = folder / "own" / f"{role}.der", folder / "own" / f"{role}.key"
    if not certificate_file.exists():
        try:
            for part in ("own", "trusted"):
                (folder / part).mkdir(parents=True, exist_ok=True)
            with FileLock(folder / "own" / ".lock"):
                if not certificate_file.exists():
                    _make_pair(certificate_file, key_file, role, [socket.gethostname(), *hosts])
        except OSError as error:
            raise UserError(
                f"cannot keep a certificate in {folder} ({error.strerror}); "
                'set certificates = "FOLDER" to one that can be written'
            ) from None
    return load_identity(certificate_file, key_file)


def load_identity(certificate_file: Path, key_file: Path, password: str | None = None) -> Identity:
    certificate, *issuers = read_certificates(certificate_file)
    try:
        content = _read(key_file)
        load = (
            serialization.load_pem_private_key if b"-----" in content else serialization.load_der_private_key
        )
        key = load(content, password.encode() if password else None)
    except OSError as error:
        raise UserError(f"cannot read {key_file} ({error.strerror}); put the private key there") from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise UserError(f"cannot open {key_file}; it must be a PEM or DER key, with its password") from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise UserError(f"{key_file} is not the RSA key of {certificate_file}; use a pair that matches")
    return Identity(certificate, key, certificate_file, key_file, tuple(issuers))


def read_certificates(path: Path) -> list[x509.Certificate]:
    try:
        content = _read(path)
        return split_pem(content) if b"-----BEGIN" in content else split_chain(content)
    except OSError as error:
        raise UserError(f"cannot read {path} ({error.strerror}); put the certificate there") from None
    except ValueError:
        raise UserError(f"{path} is not a certificate; export it as DER or PEM") from None


def fingerprint(certificate: x509.Certificate) -> str:
    return "sha256:" + certificate.fingerprint(hashes.SHA256()).hex()


def check_trusted(
    chain: list[x509.Certificate], folder: Path, pin: str | Collection[str] | None = None
) -> None:
    """Raise Untrusted unless the first of `chain` is pinned or, with no pin, is trusted by `folder`.

    A certificate that is itself pinned or trusted is accepted at any date: controllers' clocks are often
    wrong, and somebody chose that very certificate. One that rests on an authority must be in date.
    """
    peer = chain[0]
    if pin:
        if fingerprint(peer) in ([pin] if isinstance(pin, str) else pin):
            return
        cure = "is not the pinned one; if it was renewed on purpose, pin this one"
    else:
        trusted, revocations = _read_trusted(folder / "trusted")
        if _revoked(peer, revocations):
            raise Untrusted(f"the certificate {fingerprint(peer)} has been revoked; have a new one issued")
        if peer in trusted or _vouched_for(peer, chain[1:], trusted, revocations):
            return
        cure = f"is not trusted; if it is the right one, put it in {folder / 'trusted'}"
    copy = _keep_rejected(peer, folder / "rejected")
    raise Untrusted(f"the certificate {fingerprint(peer)} {cure}" + (f" (a copy is {copy})" if copy else ""))


def _read(path: Path) -> bytes:
    """PowerShell writes text, and so PEM, as UTF-16."""
    content = path.read_bytes()
    return content.decode("utf-16").encode() if content.startswith(codecs.BOM_UTF16_LE) else content


def _vouched_for(
    certificate: x509.Certificate,
    sent: list[x509.Certificate],
    trusted: list[x509.Certificate],
    revocations: list[x509.CertificateRevocationList],
) -> bool:
    for _ in range(_LONGEST_CHAIN):
        issuer = next((each for each in (*trusted, *sent) if _issued(certificate, each)), None)
        in_date = certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc
        if issuer is None or not in_date or _revoked(certificate, revocations):
            return False
        if issuer in trusted:
            return not _revoked(issuer, revocations)
        certificate = issuer
    return False


def _issued(certificate: x509.Certificate, issuer: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
        return issuer.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm, x509.ExtensionNotFound):
        return False


def _revoked(certificate: x509.Certificate, revocations: list[x509.CertificateRevocationList]) -> bool:
    return any(
        each.get_revoked_certificate_by_serial_number(certificate.serial_number) is not None
        for each in revocations
        if each.issuer == certificate.issuer
    )


def _read_trusted(folder: Path) -> tuple[list[x509.Certificate], list[x509.CertificateRevocationList]]:
    certificates, revocations = [], []
    for path in sorted(folder.glob("*")):
        if path.suffix.lower() in (".der", ".pem", ".crt", ".cer"):
            certificates += read_certificates(path)
        elif path.suffix.lower() == ".crl":
            try:
                content = _read(path)
                load = x509.load_pem_x509_crl if b"-----BEGIN" in content else x509.load_der_x509_crl
                revocations.append(load(content))
            except (OSError, ValueError):
                raise UserError(f"cannot read {path} as a revocation list; replace or remove it") from None
    return certificates, revocations


def _keep_rejected(certificate: x509.Certificate, folder: Path) -> Path | None:
    path = folder / f"{fingerprint(certificate)[7:23]}.der"
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if path.exists() or len(list(folder.iterdir())) < MOST_REJECTED:
            path.write_bytes(certificate.public_bytes(Encoding.DER))
            return path
    return None


def _make_pair(certificate_file: Path, key_file: Path, role: str, hosts: list[str]) -> None:
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    secret = key.private_bytes(Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    key_file.unlink(missing_ok=True)
    with open(key_file, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.write(secret)
    # The certificate appears last and at once, so an interrupted first start leaves no half of a pair.
    draft = certificate_file.with_suffix(".new")
    draft.write_bytes(_self_signed(key, role, hosts).public_bytes(Encoding.DER))
    draft.replace(certificate_file)


def _self_signed(key: rsa.RSAPrivateKey, role: str, hosts: list[str]) -> x509.Certificate:
    name = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"Softgauge {role}"),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "Softgauge"),
        ]
    )
    uri = x509.UniformResourceIdentifier(f"urn:softgauge:{role}:{uuid.uuid4().hex[:12]}")
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    purposes = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH])
    return (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(datetime.now(UTC) - timedelta(days=365))  # the peer's clock may be behind
        .not_valid_after(datetime.now(UTC) + LIFETIME)
        .add_extension(x509.SubjectAlternativeName([uri, *map(_host_name, dict.fromkeys(hosts))]), False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), True)
        .add_extension(usage, True)
        .add_extension(purposes, False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), False)
        .sign(key, hashes.SHA256())
    )


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(re.sub(r"[^A-Za-z0-9._-]", "-", host))
