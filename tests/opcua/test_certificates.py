import os
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from service.core.errors import UserError
from service.opcua import certificates
from service.opcua.certificates import (
    Untrusted,
    check_trusted,
    load_identity,
    own_identity,
)
from service.opcua.der import split_chain

NOW = datetime.now(UTC)


class Party:
    def __init__(self, name, issuer=None, authority=False, expired=False):
        self.name, self.key = (
            x509.Name.from_rfc4514_string(f"CN={name}"),
            ec.generate_private_key(ec.SECP256R1()),
        )
        issuer = issuer or self
        self.certificate = (
            x509.CertificateBuilder(
                issuer.name, self.name, self.key.public_key(), x509.random_serial_number()
            )
            .not_valid_before(NOW - timedelta(days=9))
            .not_valid_after(NOW + timedelta(days=-1 if expired else 9))
            .add_extension(x509.BasicConstraints(authority, None), True)
            .sign(issuer.key, hashes.SHA256())
        )

    def revocation_of(self, other):
        entry = x509.RevokedCertificateBuilder(other.certificate.serial_number, NOW).build()
        builder = x509.CertificateRevocationListBuilder(self.name, NOW, NOW + timedelta(days=1))
        return builder.add_revoked_certificate(entry).sign(self.key, hashes.SHA256())


def trust(folder, name, item, encoding=Encoding.DER):
    (folder / "trusted").mkdir(exist_ok=True)
    (folder / "trusted" / name).write_bytes(item.public_bytes(encoding))


@pytest.mark.parametrize("encoding", [Encoding.DER, Encoding.PEM])
def test_a_trusted_authority_vouches_for_what_it_issued(tmp_path, encoding):
    root = Party("root", authority=True)
    branch = Party("branch", root, authority=True)
    server = Party("server", branch)
    trust(tmp_path, "ROOT.CER", root.certificate, encoding)
    chain = split_chain(b"".join(each.certificate.public_bytes(Encoding.DER) for each in (server, branch)))
    check_trusted(chain, tmp_path)
    with pytest.raises(Untrusted, match="not trusted"):
        check_trusted(chain[:1], tmp_path)
    trust(tmp_path, "root.crl", root.revocation_of(branch), encoding)
    with pytest.raises(Untrusted):
        check_trusted(chain, tmp_path)


def test_what_no_trusted_authority_issued_in_date_is_refused(tmp_path):
    root, plain = Party("root", authority=True), Party("plain")
    namesake, revoked = Party("root", authority=True), Party("revoked", root)
    trust(tmp_path, "root.der", root.certificate)
    trust(tmp_path, "plain.der", plain.certificate)
    trust(tmp_path, "root.crl", root.revocation_of(revoked))
    for chain in (
        [Party("a", namesake), namesake],
        [Party("b", plain)],
        [Party("c", root, expired=True)],
        [revoked],
    ):
        with pytest.raises(Untrusted):
            check_trusted([each.certificate for each in chain], tmp_path)


def test_a_certificate_that_is_itself_trusted_outlives_its_dates_but_yields_to_a_pin(tmp_path):
    server = Party("server", expired=True).certificate
    trust(tmp_path, "server.der", server)
    check_trusted([server], tmp_path)
    with pytest.raises(Untrusted, match="not the pinned one"):
        check_trusted([server], tmp_path, pin="sha256:" + "0" * 64)


def test_pem_from_powershell_is_read(tmp_path):
    server = Party("server").certificate
    (tmp_path / "server.pem").write_text(server.public_bytes(Encoding.PEM).decode(), "utf-16", newline="\r\n")
    assert certificates.read_certificates(tmp_path / "server.pem") == [server]


def test_refused_certificates_do_not_fill_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(certificates, "MOST_REJECTED", 3)
    for _ in range(5):
        with pytest.raises(Untrusted):
            check_trusted([Party("stranger").certificate], tmp_path)
    assert len(list((tmp_path / "rejected").iterdir())) == 3


def test_the_key_is_private_and_must_match(tmp_path):
    client, server = own_identity(tmp_path, "client"), own_identity(tmp_path, "server")
    assert os.name == "nt" or client.key_file.stat().st_mode & 0o077 == 0
    with pytest.raises(UserError, match="not the RSA key of"):
        load_identity(client.certificate_file, server.key_file)
    client.key_file.unlink()
    with pytest.raises(UserError, match="put the private key there"):
        own_identity(tmp_path, "client")
