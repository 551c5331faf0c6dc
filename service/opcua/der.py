"""Certificates as devices really encode them.

Controllers write out a default that DER leaves out, or take a negative serial number. OpenSSL reads those,
and `cryptography` does not. Such a certificate is read from a corrected copy, while its fingerprint and its
signature stay those of the bytes that were sent.
"""

import base64
import re
from typing import Any, cast

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding

_BOOLEAN, _INTEGER, _UTF8, _PRINTABLE, _CONSTRUCTED, _SEQUENCE = 0x01, 0x02, 0x0C, 0x13, 0x20, 0x30
_VERSION_1 = bytes.fromhex("a003020100")
_DEEPEST = 10


def split_chain(der: bytes) -> list[x509.Certificate]:
    """OPC UA sends a certificate and its issuers as DER, one after another. Raises ValueError."""
    if not der:
        raise ValueError("no certificate")
    return [_load(whole) for _, _, whole in _elements(der)]


def split_pem(text: bytes) -> list[x509.Certificate]:
    blocks = re.findall(rb"-----BEGIN (?:X509 )?CERTIFICATE-----(.*?)-----END", text, re.DOTALL)
    return split_chain(b"".join(map(base64.b64decode, blocks)))


def is_irregular(certificate: x509.Certificate) -> bool:
    return isinstance(cast(object, certificate), _Irregular)


class _Irregular:
    """Stands for an x509.Certificate, which cannot be subclassed."""

    def __init__(self, der: bytes, signed: bytes, serial_number: int, corrected: x509.Certificate) -> None:
        self._der, self._corrected = der, corrected
        self.tbs_certificate_bytes, self.serial_number = signed, serial_number

    def __getattr__(self, name: str) -> Any:
        return getattr(self._corrected, name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Irregular) and other._der == self._der

    def __hash__(self) -> int:
        return hash(self._der)

    def public_bytes(self, encoding: Encoding) -> bytes:
        if encoding != Encoding.DER:
            raise ValueError("only DER")
        return self._der

    def fingerprint(self, algorithm: hashes.HashAlgorithm) -> bytes:
        digest = hashes.Hash(algorithm)
        digest.update(self._der)
        return digest.finalize()

    def verify_directly_issued_by(self, issuer: x509.Certificate) -> None:
        key, algorithm = issuer.public_key(), self.signature_hash_algorithm
        if self.issuer != issuer.subject or not isinstance(key, rsa.RSAPublicKey):
            raise ValueError("another issuer")
        if not isinstance(algorithm, hashes.SHA256 | hashes.SHA384 | hashes.SHA512):
            raise ValueError("a weak signature")
        key.verify(self.signature, self.tbs_certificate_bytes, self.signature_algorithm_parameters, algorithm)


def _load(der: bytes) -> x509.Certificate:
    (_, fields, signed), *signature = _elements(_elements(der)[0][1])
    parts = [each for each in _elements(fields) if each[2] != _VERSION_1]
    at = [tag for tag, _, _ in parts].index(_INTEGER)
    serial_number = int.from_bytes(parts[at][1], "big", signed=True)
    if serial_number > 0:
        try:
            return x509.load_der_x509_certificate(der)
        except (ValueError, x509.InvalidVersion):
            pass
    body = b"".join(_encoded(_INTEGER, b"\1") if k == at else part[2] for k, part in enumerate(parts))
    copy = _encoded(_SEQUENCE, _encoded(_SEQUENCE, body) + b"".join(whole for _, _, whole in signature))
    try:
        corrected = x509.load_der_x509_certificate(_corrected(copy, _DEEPEST))
    except x509.InvalidVersion:
        raise ValueError("an unknown version") from None
    return cast(x509.Certificate, _Irregular(der, signed, serial_number, corrected))


def _corrected(der: bytes, depth: int) -> bytes:
    """With the shortest lengths, no FALSE (which is every flag's default), and names in any characters."""
    parts = []
    for tag, content, _ in _elements(der):
        if tag & _CONSTRUCTED and depth:
            parts.append(_encoded(tag, _corrected(content, depth - 1)))
        elif tag != _BOOLEAN:
            parts.append(_encoded(_UTF8 if tag == _PRINTABLE else tag, content))
        elif any(content):
            parts.append(_encoded(tag, b"\xff"))
    return b"".join(parts)


def _elements(der: bytes) -> list[tuple[int, bytes, bytes]]:
    """The tag, the content and the whole of each."""
    found, at = [], 0
    while at < len(der):
        tag, size = der[at : at + 2]
        start = at + 2
        if size & 0x80:
            start += size & 0x7F
            size = int.from_bytes(der[at + 2 : start], "big")
        if start + size > len(der):
            raise ValueError("cut short")
        found.append((tag, der[start : start + size], der[at : start + size]))
        at = start + size
    return found


def _encoded(tag: int, content: bytes) -> bytes:
    size = len(content).to_bytes(max(1, (len(content).bit_length() + 7) // 8), "big")
    return bytes([tag] if len(content) < 0x80 else [tag, 0x80 | len(size)]) + size + content
