//! TLS to the server: whom to trust, and which certificate to show.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use dal_core::{Error, Result};
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore, version};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::verifier::Verifier;

pub(super) struct Security {
    pub(super) is_used: bool,
    /// The file of authorities, unless they are the system's.
    pub(super) roots: Option<PathBuf>,
    pub(super) checks_name: bool,
    pub(super) certificate: Option<PathBuf>,
    pub(super) key: Option<PathBuf>,
    pub(super) needs_1_3: bool,
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found = CertificateDer::pem_file_iter(path);
    let found = found.map_err(|error| Error::invalid(format!("{}: {error}", path.display())))?;
    match found.flatten().collect::<Vec<_>>() {
        none if none.is_empty() => {
            Err(Error::invalid(format!("{} holds no certificate", path.display())))
        }
        some => Ok(some),
    }
}

fn own_certificate(security: &Security, provider: &CryptoProvider) -> Result<Option<CertifiedKey>> {
    let (certificate, key) = match (&security.certificate, &security.key) {
        (Some(certificate), Some(key)) => (certificate, key),
        (None, None) => return Ok(None),
        _ => return Err(Error::invalid("`url` needs both sslcert and sslkey, or neither")),
    };
    let unusable = |cause: String| {
        Error::invalid(format!(
            "{}: {cause}. It must be a PEM key with no passphrase",
            key.display()
        ))
    };
    let secret = PrivateKeyDer::from_pem_file(key).map_err(|error| unusable(error.to_string()))?;
    let secret = provider
        .key_provider
        .load_private_key(secret)
        .map_err(|error| unusable(error.to_string()))?;
    // The server judges the certificate, and takes kinds that rustls would not.
    Ok(Some(CertifiedKey::new(certificates(certificate)?, secret)))
}

pub(super) fn connector(security: &Security) -> Result<MakeRustlsConnect> {
    let provider = Arc::new(aws_lc_rs::default_provider());
    let own_roots = security.roots.as_deref().map(certificates).transpose()?.unwrap_or_default();
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(own_roots.iter().cloned());
    if security.is_used && own_roots.is_empty() {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    }
    let algorithms = provider.signature_verification_algorithms;
    let verifier = Verifier { roots, own_roots, checks_name: security.checks_name, algorithms };

    let versions =
        if security.needs_1_3 { &[&version::TLS13][..] } else { rustls::DEFAULT_VERSIONS };
    let builder =
        ClientConfig::builder_with_provider(provider.clone()).with_protocol_versions(versions);
    let builder = builder
        .map_err(Error::invalid)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    Ok(MakeRustlsConnect::new(match own_certificate(security, &provider)? {
        Some(own) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(own))),
        None => builder.with_no_client_auth(),
    }))
}
