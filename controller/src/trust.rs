//! Which certificates a client believes.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::client::{WebPkiServerVerifier, verify_server_name};
use tokio_rustls::rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms, aws_lc_rs};
use tokio_rustls::rustls::pki_types::{
    CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime,
};
use tokio_rustls::rustls::{
    CertificateError, ClientConfig, DEFAULT_VERSIONS, DigitallySignedStruct, Error, RootCertStore,
    SignatureScheme, SupportedProtocolVersion,
};
use x509_parser::parse_x509_certificate;

use crate::pem::{self, TlsError};

/// Who may vouch for a controller at an `https://` URL.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Trust {
    /// The system's certificate authorities.
    #[default]
    System,
    /// The certificates in this PEM file alone: authorities, or a controller's self-signed one.
    File(PathBuf),
    /// Any certificate will do. This is for a health check, and would give a token to anyone.
    Unchecked,
}

/// What judges a server's certificate for a client that trusts just so.
pub(crate) fn verifier(
    trust: &Trust,
) -> Result<Arc<dyn ServerCertVerifier>, Box<dyn std::error::Error + Send + Sync>> {
    Ok(match trust {
        Trust::File(path) => Verifier::read(path)?,
        Trust::Unchecked => Pinned::new(None, false),
        Trust::System => Arc::new(rustls_platform_verifier::Verifier::new(provider())?),
    })
}

/// Believes any certificate, provided that the server has its private key.
pub(crate) fn any_key_holder() -> Arc<dyn ServerCertVerifier> {
    Pinned::new(None, true)
}

/// The settings of a client that believes this very certificate whatever it says, or with none, any.
/// It asks for that certificate, since the server may have gone on to a renewed one.
pub(crate) fn pinned(certificate: Option<&[u8]>) -> Result<ClientConfig, Error> {
    let verifier = Pinned::new(certificate, certificate.is_some());
    let mut config = client(verifier, DEFAULT_VERSIONS)?;
    if let Some(certificate) = certificate {
        config.alpn_protocols = vec![b"http/1.1".into(), request_for(certificate)];
    }
    Ok(config)
}

/// The name that a client lists among its ALPN protocols to be shown this certificate.
pub(crate) fn request_for(certificate: &[u8]) -> Vec<u8> {
    format!("planaria-certificate/{}", blake3::hash(certificate)).into()
}

/// The settings of a client that believes only the certificates in a file.
pub(crate) fn only(path: &Path) -> Result<ClientConfig, TlsError> {
    client(Verifier::read(path)?, DEFAULT_VERSIONS).map_err(|error| TlsError::new(path, error))
}

pub(crate) fn client(
    verifier: Arc<dyn ServerCertVerifier>,
    versions: &[&'static SupportedProtocolVersion],
) -> Result<ClientConfig, Error> {
    Ok(ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(versions)?
        .dangerous()
        .with_custom_certificate_verifier(verifier)
        .with_no_client_auth())
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

/// `openssl req -x509` marks a self-signed certificate as an authority, and webpki lets no
/// authority be a server. Like curl, this does, if the user has named that very certificate.
#[derive(Debug)]
struct Verifier {
    chains: Arc<WebPkiServerVerifier>,
    certificates: Vec<CertificateDer<'static>>,
}

impl Verifier {
    fn read(path: &Path) -> Result<Arc<Self>, TlsError> {
        let certificates = pem::certificates(path)?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates.iter().cloned());
        let chains = WebPkiServerVerifier::builder_with_provider(roots.into(), provider())
            .build()
            .map_err(|_| TlsError::new(path, "none of its certificates is valid X.509"))?;
        Ok(Arc::new(Self {
            chains,
            certificates,
        }))
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match (self.chains).verify_server_cert(shown, chain, name, ocsp, now) {
            // webpki gets this far only if the dates are good.
            Err(error) if is_authority_as_server(&error) && self.certificates.contains(shown) => {
                verify_server_name(&shown.try_into()?, name)?;
                Ok(ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.chains.verify_tls12_signature(message, shown, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.chains.verify_tls13_signature(message, shown, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.chains.supported_verify_schemes()
    }
}

#[derive(Debug)]
struct Pinned {
    certificate: Option<Vec<u8>>,
    /// Whether the server must show that it has the certificate's key.
    checks_key: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.certificate.as_deref().is_none_or(|it| it == &**shown) {
            true => Ok(ServerCertVerified::assertion()),
            false => Err(CertificateError::UnknownIssuer.into()),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.unless_unchecked(|| {
            crypto::verify_tls12_signature(message, shown, signed, &self.algorithms)
        })
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        shown: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.unless_unchecked(|| {
            // webpki cannot read the key out of a certificate of X.509 version 1.
            let parsed = parse_x509_certificate(shown).map_err(|_| CertificateError::BadEncoding);
            let key = SubjectPublicKeyInfoDer::from(parsed?.1.tbs_certificate.subject_pki.raw);
            crypto::verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
        })
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl Pinned {
    fn new(certificate: Option<&[u8]>, checks_key: bool) -> Arc<Self> {
        Arc::new(Self {
            certificate: certificate.map(Into::into),
            checks_key,
            algorithms: provider().signature_verification_algorithms,
        })
    }

    /// Where any certificate will do, its signature proves nothing, and it may be of a kind that
    /// webpki cannot read.
    fn unless_unchecked(
        &self,
        verify: impl FnOnce() -> Result<HandshakeSignatureValid, Error>,
    ) -> Result<HandshakeSignatureValid, Error> {
        match self.checks_key {
            true => verify(),
            false => Ok(HandshakeSignatureValid::assertion()),
        }
    }
}

/// A failed handshake, in words that name the way out.
pub(crate) fn explain(error: &Error) -> String {
    use CertificateError::{BadSignature, UnknownIssuer};
    match error {
        Error::InvalidMessage(_) => {
            "it does not speak TLS; use http://, or give the controller --tls-cert".into()
        }
        _ if is_authority_as_server(error)
            || matches!(
                error,
                Error::InvalidCertificate(UnknownIssuer | BadSignature)
            ) =>
        {
            "its certificate is not from a trusted authority; give --ca-file with the \
             authority's certificate, or with the controller's own if that is self-signed"
                .into()
        }
        _ => error.to_string(),
    }
}

/// rustls passes this error of webpki on without a name of its own.
fn is_authority_as_server(error: &Error) -> bool {
    matches!(error, Error::InvalidCertificate(CertificateError::Other(other))
        if other.to_string() == "CaUsedAsEndEntity")
}
