//! Judging the server's certificate.
//!
//! The recipes of the Postgres manual make certificates that the web's rules refuse: one that is its
//! own authority, and one of version 1. Both name the host only as their common name. They are
//! taken on the word of an authority that the configuration names, and never on the system's.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use x509_cert::der::oid::db::{rfc4519::COMMON_NAME, rfc5280::ID_CE_SUBJECT_ALT_NAME};
use x509_cert::der::{Decode, Encode};
use x509_cert::{Certificate, Version};

const OLD_VERSION: &str = "the server's certificate has version 1, and no authority in sslrootcert or \
    `ca_file` has signed it directly: name that authority, or make one with a subjectAltName";

#[derive(Debug)]
pub(super) struct Verifier {
    pub(super) roots: RootCertStore,
    /// Those that the configuration names.
    pub(super) own_roots: Vec<CertificateDer<'static>>,
    pub(super) checks_name: bool,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
}

fn of_version_1(der: &CertificateDer<'_>) -> Option<Certificate> {
    Certificate::from_der(der).ok().filter(|own| own.tbs_certificate.version == Version::V1)
}

fn require_in_force(certificate: &Certificate, now: UnixTime) -> Result<(), Error> {
    let validity = certificate.tbs_certificate.validity;
    match now.as_secs() {
        now if now < validity.not_before.to_unix_duration().as_secs() => {
            Err(CertificateError::NotValidYet.into())
        }
        now if now > validity.not_after.to_unix_duration().as_secs() => {
            Err(CertificateError::Expired.into())
        }
        _ => Ok(()),
    }
}

/// `None` if it has alternative names, since then only those count.
fn common_name(der: &CertificateDer<'_>) -> Option<String> {
    let own = Certificate::from_der(der).ok()?.tbs_certificate;
    if own.extensions.iter().flatten().any(|extension| extension.extn_id == ID_CE_SUBJECT_ALT_NAME)
    {
        return None;
    }
    let mut parts = own.subject.0.iter().flat_map(|part| part.0.iter());
    String::from_utf8(parts.find(|part| part.oid == COMMON_NAME)?.value.value().into()).ok()
}

fn is_named(pattern: &str, host: &str) -> bool {
    let domains = pattern.strip_prefix("*.").zip(host.split_once('.'));
    pattern.eq_ignore_ascii_case(host)
        || domains.is_some_and(|(own, (_, its))| own.eq_ignore_ascii_case(its))
}

impl Verifier {
    fn is_signed_by(&self, certificate: &Certificate, root: &Certificate, now: UnixTime) -> bool {
        let key = root.tbs_certificate.subject_public_key_info.subject_public_key.raw_bytes();
        let Ok(signed) = certificate.tbs_certificate.to_der() else { return false };
        let mut algorithms = self.algorithms.all.iter();
        root.tbs_certificate.subject == certificate.tbs_certificate.issuer
            && require_in_force(root, now).is_ok()
            && algorithms.any(|one| {
                one.verify_signature(key, &signed, certificate.signature.raw_bytes()).is_ok()
            })
    }

    fn require_trusted(
        &self,
        der: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<(), Error> {
        if self.own_roots.iter().any(|root| root == der) {
            let own = Certificate::from_der(der).map_err(|_| CertificateError::BadEncoding)?;
            return require_in_force(&own, now);
        }
        if let Some(own) = of_version_1(der) {
            let mut roots =
                self.own_roots.iter().filter_map(|root| Certificate::from_der(root).ok());
            return match roots.any(|root| self.is_signed_by(&own, &root, now)) {
                true => require_in_force(&own, now),
                false => Err(Error::General(OLD_VERSION.into())),
            };
        }
        let parsed = ParsedCertificate::try_from(der)?;
        let chained = verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &self.roots,
            others,
            now,
            self.algorithms.all,
        );
        chained.map_err(|error| {
            Error::General(format!(
                "{error}. The certificate or its authority must be in sslrootcert or `ca_file`"
            ))
        })
    }

    fn require_named(&self, der: &CertificateDer<'_>, host: &ServerName<'_>) -> Result<(), Error> {
        let named = match common_name(der).filter(|_| !self.own_roots.is_empty()) {
            Some(name) if is_named(&name, &host.to_str()) => return Ok(()),
            Some(name) => Err(format!("the server's certificate is for {name:?}")),
            None => verify_server_name(&ParsedCertificate::try_from(der)?, host)
                .map_err(|error| error.to_string()),
        };
        named.map_err(|cause| {
            Error::General(format!(
                "{cause}. Connect by a name that it has, or set sslmode=verify-ca with sslrootcert"
            ))
        })
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        der: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.require_trusted(der, others, now)?;
        if self.checks_name {
            self.require_named(der, host)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if of_version_1(der).is_some() {
            let cause = "the server's certificate has version 1, which needs TLS 1.3: make one with a subjectAltName";
            return Err(Error::General(cause.into()));
        }
        crypto::verify_tls12_signature(message, der, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(own) = of_version_1(der) else {
            return crypto::verify_tls13_signature(message, der, signature, &self.algorithms);
        };
        let key = own
            .tbs_certificate
            .subject_public_key_info
            .to_der()
            .map_err(|_| CertificateError::BadEncoding)?;
        crypto::verify_tls13_signature_with_raw_key(
            message,
            &key.into(),
            signature,
            &self.algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
