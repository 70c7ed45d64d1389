"""A deployment's certificate authority. Everything is PEM text."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from peerwatt.deploy.hosts import ip_of

# A Pi that boots in 1970 must still be able to connect, and so learn that its clock is wrong.
_VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)
_LIFETIME = timedelta(days=30 * 365)
# Without a DNS name, TLS clients take the common name for one, and an agent could pose as a broker.
_NO_HOST = "agent.peerwatt.invalid"


class KeyPair(NamedTuple):
    cert: str
    key: str


def new_authority(market: str) -> KeyPair:
    key = ec.generate_private_key(ec.SECP256R1())
    name = _name(f"peerwatt CA for {market}"[:64])
    builder = _builder(name, name, key, datetime.now(UTC) + _LIFETIME, is_authority=True)
    return _pair(builder.sign(key, hashes.SHA256()), key)


class Authority:
    """Raises ValueError if the pair is damaged."""

    def __init__(self, pair: KeyPair) -> None:
        self._cert = x509.load_pem_x509_certificate(pair.cert.encode())
        key = serialization.load_pem_private_key(pair.key.encode(), None)
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise ValueError("not the key of a peerwatt CA")
        self._key = key
        self._key_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key())

    def issue_for_agent(self, agent: str) -> KeyPair:
        return self._issue(agent, [_NO_HOST])

    def issue_for_broker(self, address: str) -> KeyPair:
        # No agent's id has a space.
        return self._issue("peerwatt broker", [address])

    def _issue(self, common_name: str, addresses: Sequence[str]) -> KeyPair:
        key = ec.generate_private_key(ec.SECP256R1())
        names = [x509.IPAddress(ip) if (ip := ip_of(a)) else x509.DNSName(a) for a in addresses]
        uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        builder = (
            _builder(_name(common_name), self._cert.subject, key, self._cert.not_valid_after_utc)
            .add_extension(x509.SubjectAlternativeName(names), critical=False)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(self._key_id, critical=False)
        )
        return _pair(builder.sign(self._key, hashes.SHA256()), key)

    def revocation_list(self, serials: Iterable[int]) -> str:
        revoked = [
            x509.RevokedCertificateBuilder(serial, _VALID_FROM).build() for serial in serials
        ]
        builder = (
            x509.CertificateRevocationListBuilder(revoked_certificates=revoked)
            .issuer_name(self._cert.subject)
            .last_update(_VALID_FROM)
            .next_update(self._cert.not_valid_after_utc)
            .add_extension(self._key_id, critical=False)
            .add_extension(x509.CRLNumber(len(revoked)), critical=False)
        )
        signed = builder.sign(self._key, hashes.SHA256())
        return signed.public_bytes(serialization.Encoding.PEM).decode()


def serial_of(cert: str) -> int:
    return x509.load_pem_x509_certificate(cert.encode()).serial_number


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _builder(
    subject: x509.Name,
    issuer: x509.Name,
    key: ec.EllipticCurvePrivateKey,
    until: datetime,
    is_authority: bool = False,
) -> x509.CertificateBuilder:
    usage = x509.KeyUsage(
        digital_signature=True,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    constraints = x509.BasicConstraints(is_authority, 0 if is_authority else None)
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(_VALID_FROM)
        .not_valid_after(until)
        .add_extension(constraints, critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _pair(cert: x509.Certificate, key: ec.EllipticCurvePrivateKey) -> KeyPair:
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return KeyPair(cert.public_bytes(pem).decode(), private.decode())
