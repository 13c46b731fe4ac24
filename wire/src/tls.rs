//! libp2p's TLS, with the cipher that is fastest on this CPU.
//!
//! `libp2p-tls` always puts ChaCha20 first, and its settings cannot be changed. So these settings
//! are ours, and that crate makes and checks the certificates.

use std::io;
use std::sync::Arc;

use futures_rustls::rustls::client::Resumption;
use futures_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use futures_rustls::rustls::crypto::CryptoProvider;
use futures_rustls::rustls::crypto::aws_lc_rs::{self, cipher_suite, kx_group};
use futures_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use futures_rustls::rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use futures_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use futures_rustls::rustls::version::TLS13;
use futures_rustls::rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error,
    PeerIncompatible, ServerConfig, SignatureScheme,
};
use libp2p::PeerId;
use libp2p::tls::certificate;

use crate::Identity;

const ALPN: &[u8] = b"libp2p";

/// One daemon's settings for both ends of a connection.
#[derive(Clone)]
pub(crate) struct Tls {
    pub(crate) client: Arc<ClientConfig>,
    pub(crate) server: Arc<ServerConfig>,
}

impl Tls {
    /// The key exchange is X25519, as in Noise. A hybrid with ML-KEM would add 2 kB to each
    /// handshake, which is more than the repair of a small object sends on a connection.
    pub(crate) fn for_tcp(identity: &Identity) -> io::Result<Self> {
        let mut provider = aws_lc_rs::default_provider();
        provider.kx_groups = vec![kx_group::X25519];
        Self::new(identity, provider).map_err(io::Error::other)
    }

    pub(crate) fn for_quic(identity: &Identity) -> io::Result<Self> {
        Self::new(identity, aws_lc_rs::default_provider()).map_err(io::Error::other)
    }

    fn new(identity: &Identity, mut provider: CryptoProvider) -> Result<Self, Error> {
        let has_aes = has_aes_instructions();
        provider.cipher_suites = vec![
            cipher_suite::TLS13_AES_128_GCM_SHA256,
            cipher_suite::TLS13_CHACHA20_POLY1305_SHA256,
        ];
        if !has_aes {
            provider.cipher_suites.reverse();
        }
        let provider = Arc::new(provider);
        let (certificate, key) = certificate::generate(&identity.keypair)
            .map_err(|error| Error::General(error.to_string()))?;
        // `CertifiedKey::from_der` would refuse the certificate for libp2p's critical extension.
        let key = provider.key_provider.load_private_key(key)?;
        let own = CertifiedKey::new(vec![certificate], key);
        let own = Arc::new(SingleCertAndKey::from(own));

        let mut client = ClientConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&TLS13])?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Verifier))
            .with_client_cert_resolver(own.clone());
        client.alpn_protocols = vec![ALPN.into()];
        // Every handshake proves both keys afresh.
        client.resumption = Resumption::disabled();

        let mut server = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&TLS13])?
            .with_client_cert_verifier(Arc::new(Verifier))
            .with_cert_resolver(own);
        server.alpn_protocols = vec![ALPN.into()];
        server.send_tls13_tickets = 0;
        // ChaCha20 is chosen if either end lacks AES instructions.
        server.ignore_client_order = !has_aes;
        Ok(Self {
            client: client.into(),
            server: server.into(),
        })
    }
}

/// Whose key has signed the certificate that a peer showed in its handshake.
pub(crate) fn peer_of(certificates: &[CertificateDer]) -> Option<PeerId> {
    Some(certificate::parse(certificates.first()?).ok()?.peer_id())
}

fn has_aes_instructions() -> bool {
    cfg_select! {
        target_arch = "x86_64" => std::arch::is_x86_feature_detected!("aes"),
        target_arch = "aarch64" => std::arch::is_aarch64_feature_detected!("aes"),
        _ => false,
    }
}

/// Takes any peer that holds the key of its one libp2p certificate. The swarm then checks that it
/// is the peer that was dialled.
///
/// Parsing a certificate verifies its two signatures, so that is left to `check_signature`, which
/// every handshake comes to.
#[derive(Debug)]
struct Verifier;

fn check_alone(intermediates: &[CertificateDer]) -> Result<(), Error> {
    match intermediates {
        [] => Ok(()),
        _ => Err(CertificateError::UnknownIssuer.into()),
    }
}

fn check_signature(
    message: &[u8],
    signer: &CertificateDer,
    signed: &DigitallySignedStruct,
) -> Result<HandshakeSignatureValid, Error> {
    certificate::parse(signer)?.verify_signature(signed.scheme, message, signed.signature())?;
    Ok(HandshakeSignatureValid::assertion())
}

/// `certificate::generate` makes keys of this kind only.
const SCHEMES: [SignatureScheme; 1] = [SignatureScheme::ECDSA_NISTP256_SHA256];

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        intermediates: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        check_alone(intermediates).map(|()| ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(PeerIncompatible::Tls12NotOfferedOrEnabled.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        signer: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        check_signature(message, signer, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        SCHEMES.into()
    }
}

impl ClientCertVerifier for Verifier {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer,
        intermediates: &[CertificateDer],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        check_alone(intermediates).map(|()| ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(PeerIncompatible::Tls12NotOfferedOrEnabled.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        signer: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        check_signature(message, signer, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        SCHEMES.into()
    }
}

#[cfg(test)]
mod tests {
    use futures::future::join;
    use futures_rustls::rustls::CipherSuite;
    use futures_rustls::{TlsAcceptor, TlsConnector};

    use super::*;
    use crate::read_ahead::ReadAhead;

    fn tls(seed: u8) -> Tls {
        Tls::for_tcp(&Identity::from_seed([seed; 32])).unwrap()
    }

    /// The cipher, if both ends finish the handshake.
    async fn shake_hands(client: ClientConfig, server: ServerConfig) -> Option<CipherSuite> {
        let (near, far) = tokio::io::duplex(1 << 16);
        let name = ServerName::try_from("l").unwrap();
        let connect = TlsConnector::from(Arc::new(client)).connect(name, ReadAhead::new(near));
        let accept = TlsAcceptor::from(Arc::new(server)).accept(ReadAhead::new(far));
        let (client, server) = join(connect, accept).await;
        let (client, _server) = client.ok().zip(server.ok())?;
        Some(client.get_ref().1.negotiated_cipher_suite()?.suite())
    }

    fn settings() -> (ClientConfig, ServerConfig) {
        ((*tls(1).client).clone(), (*tls(2).server).clone())
    }

    #[tokio::test]
    async fn the_cipher_is_aes_where_the_cpu_has_it() {
        let (client, server) = settings();
        let suite = shake_hands(client, server).await.unwrap();
        let is_aes = suite == CipherSuite::TLS13_AES_128_GCM_SHA256;
        assert_eq!(is_aes, has_aes_instructions());
    }

    #[tokio::test]
    async fn a_certificate_is_refused_without_its_key() {
        let generate = || certificate::generate(&Identity::from_seed([3; 32]).keypair).unwrap();
        let keys = aws_lc_rs::default_provider().key_provider;
        let other_key = keys.load_private_key(generate().1).unwrap();
        let copied = CertifiedKey::new(vec![generate().0], other_key);
        let copied = Arc::new(SingleCertAndKey::from(copied));

        let (mut client, server) = settings();
        client.client_auth_cert_resolver = copied.clone();
        assert_eq!(shake_hands(client, server).await, None);
        let (client, mut server) = settings();
        server.cert_resolver = copied;
        assert_eq!(shake_hands(client, server).await, None);
    }
}
