"""Certificates that are not strict DER, that come with their issuers, or that a session leaves out."""

import hashlib
import ssl
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicyAes256Sha256RsaPss, SecurityPolicyNone
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from hypothesis import given, settings
from hypothesis import strategies as st

from service.opcua.certificates import Untrusted, check_trusted, fingerprint, own_identity, read_certificates
from service.opcua.der import is_irregular, split_chain
from tests.opcua.rig import Proxy, check, linked, plant_text

AUTHORITY_KEY, KEY = (rsa.generate_private_key(65537, 2048) for _ in range(2))
# Each swaps bytes for as many others, so no length changes.
ODDITIES = {
    "a default written out": (b"\x55\x1d\x13\x01\x01\xff", b"\x55\x1d\x13\x01\x01\x00"),
    "a true that is not 0xFF": (b"\x55\x1d\x13\x01\x01\xff", b"\x55\x1d\x13\x01\x01\x01"),
    "a negative serial number": (b"\x02\x03\x12\x34\x56", b"\x02\x03\x92\x34\x56"),
    "an underscore in a PrintableString": (b"\x0c\x05plc_1", b"\x13\x05plc_1"),
}


def issued(name, key, oddity=None, signer=AUTHORITY_KEY):
    """As DER, by the authority "works"."""
    issuer, subject = (x509.Name.from_rfc4514_string(f"CN={each}") for each in ("works", name))
    now, uri = datetime.now(UTC), x509.UniformResourceIdentifier(f"urn:{name}")
    made = (
        x509.CertificateBuilder(
            issuer, subject, key.public_key(), 0x123456, now - timedelta(9), now + timedelta(99)
        )
        .add_extension(x509.BasicConstraints(name == "works", None), True)
        .add_extension(x509.SubjectAlternativeName([uri]), False)
        .sign(signer, hashes.SHA256())
    )
    signed = made.tbs_certificate_bytes
    changed = signed.replace(*ODDITIES[oddity]) if oddity else signed
    assert (changed != signed) == bool(oddity)
    unsigned = made.public_bytes(Encoding.DER).replace(signed, changed)[:-256]
    return unsigned + signer.sign(changed, padding.PKCS1v15(), hashes.SHA256())


@pytest.mark.parametrize("oddity", ODDITIES)
def test_it_is_judged_by_the_bytes_that_were_sent(tmp_path, oddity):
    der, authority = issued("plc_1", KEY, oddity), issued("works", AUTHORITY_KEY)
    chain = split_chain(der + authority)
    assert [is_irregular(each) for each in chain] == [True, False]
    assert chain[0].public_key() == KEY.public_key()
    assert fingerprint(chain[0]) == f"sha256:{hashlib.sha256(der).hexdigest()}"
    with pytest.raises(Untrusted):
        check_trusted(chain, tmp_path)
    (tmp_path / "rejected").rename(tmp_path / "trusted")
    check_trusted(split_chain(der), tmp_path)
    next((tmp_path / "trusted").iterdir()).write_bytes(authority)
    check_trusted(chain, tmp_path)
    with pytest.raises(Untrusted):
        check_trusted(split_chain(issued("plc_1", KEY, oddity, signer=KEY)), tmp_path)


SOUND = issued("plc_1", KEY)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.integers(0, len(SOUND)), st.binary(max_size=2), st.integers(0, 2))
@pytest.mark.filterwarnings("ignore")
def test_a_damaged_certificate_is_read_or_refused_and_nothing_else(at, inserted, removed):
    damaged = SOUND[:at] + inserted + SOUND[at + removed :]
    try:
        chain = split_chain(damaged)
    except ValueError:
        return
    assert b"".join(each.public_bytes(Encoding.DER) for each in chain) == damaged


def pem(key):
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())


@pytest.mark.slow
async def test_a_channel_is_encrypted_for_it(node, tmp_path):
    der = issued("plc_1", KEY, "a default written out")
    (tmp_path / "plc.pem").write_text(ssl.DER_cert_to_PEM_cert(der))
    (tmp_path / "plc.key").write_bytes(pem(KEY))
    files = {"certificateFile": str(tmp_path / "plc.pem"), "privateKeyFile": str(tmp_path / "plc.key")}
    await node.start(tags={"flow": 4}, secure=True, identity=files)
    pins = f'server_certificate = ["sha256:{"0" * 64}", "plc.pem"]'
    output, error = await check(tmp_path, plant_text(node.port, ["flow"], opcua=pins))
    assert error == "" and "tags.flow: 4" in output and "not strict DER" in output


@pytest.mark.slow
async def test_our_certificate_is_sent_with_its_issuers(node, tmp_path):
    started = await node.start(tags={"flow": 4}, secure=True)
    own, authority = own_identity(tmp_path / "certificates", "client"), issued("works", AUTHORITY_KEY)
    chain = own.certificate_file.read_bytes() + authority
    own.certificate_file.write_bytes(chain)
    pin = fingerprint(read_certificates(Path(started["certificate"]))[0])
    keys = f'security = "sign"\ngrace = "200 ms"\nserver_certificate = "{pin}"'
    async with (
        Proxy(node.port) as cable,
        linked(tmp_path, plant_text(cable.port, ["flow"], opcua=keys)) as plant,
    ):
        await plant.shows("flow", 4)
    assert cable.sent.count(chain) == 2  # for the channel, and for the session


async def test_a_password_is_encrypted_for_the_endpoints_certificate_if_the_session_shows_none(
    double, cable, tmp_path
):
    der, secrets = issued("plc_1", KEY, "a negative serial number"), []
    policies = (SecurityPolicyNone.URI, "urn:a-later-policy", SecurityPolicyAes256Sha256RsaPss.URI)

    @cable.rule
    async def GetEndpoints(request, forward):
        response = await forward()
        del response.Endpoints[1:]
        response.Endpoints[0].ServerCertificate = der
        response.Endpoints[0].UserIdentityTokens = [
            ua.UserTokenPolicy(uri, ua.UserTokenType.UserName, SecurityPolicyUri=uri) for uri in policies
        ]
        return response

    @cable.rule
    async def CreateSession(request, forward):
        response = await forward()
        response.Parameters.ServerCertificate = response.Parameters.ServerEndpoints = None
        return response

    @cable.rule
    async def ActivateSession(request, forward):
        oaep = padding.OAEP(padding.MGF1(hashes.SHA256()), hashes.SHA256(), None)
        secrets.append(KEY.decrypt(request.Parameters.UserIdentityToken.Password, oaep))
        request.Parameters.UserIdentityToken = ua.AnonymousIdentityToken("anonymous")
        return await forward()

    await double.add("flow")
    (tmp_path / "password").write_text("open sesame")
    login = 'security = "none"\nuser = "me"\npassword = { file = "password" }\n'
    assert "is not trusted" in (await check(tmp_path, plant_text(cable.port, ["flow"], opcua=login)))[1]
    assert not secrets
    (tmp_path / "certificates" / "rejected").rename(tmp_path / "certificates" / "trusted")
    assert (await check(tmp_path, plant_text(cable.port, ["flow"], opcua=login)))[1] == ""
    assert secrets[0][4:15] == b"open sesame"
