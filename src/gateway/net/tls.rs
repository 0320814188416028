//! TLS for the listeners, with certificates that are read again when they change, and for clients.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError},
};

use dashmap::DashMap;
use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer, pem::PemObject},
    server::{WebPkiClientVerifier, danger::ClientCertVerifier},
};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use x509_cert::{Certificate, der::Decode};

use crate::gateway::Tls;

/// A listener's certificate, key and authorities.
pub struct Certificates {
    files: Tls,
    state: Mutex<State>,
}

struct State {
    config: Arc<ServerConfig>,
    /// What the files held when they were last read, good or bad.
    seen: Result<Contents, String>,
}

#[derive(Clone, PartialEq, Eq)]
struct Contents {
    certificate: Vec<u8>,
    key: Vec<u8>,
    client_ca: Option<Vec<u8>>,
}

/// Trusts the authorities in a PEM file, or else the system's.
pub fn client(ca: Option<&Path>) -> Result<Arc<ClientConfig>, String> {
    static SYSTEM: LazyLock<Result<Arc<ClientConfig>, String>> = LazyLock::new(|| {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        trusting(roots)
    });
    ca.map_or_else(|| SYSTEM.clone(), |path| trusting(authorities(path, &read(path)?)?))
}

/// The common name of a certificate's subject.
pub fn common_name(certificate: &CertificateDer) -> Option<String> {
    let certificate = Certificate::from_der(certificate).ok()?;
    let name = certificate.tbs_certificate().subject().common_name().ok()??;
    Some(name.value().into_owned())
}

impl Certificates {
    pub fn load(files: &Tls) -> Result<Self, String> {
        let contents = Contents::read(files)?;
        let state = State { config: contents.config(files)?, seen: Ok(contents) };
        Ok(Self { files: files.clone(), state: Mutex::new(state) })
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.state().config.clone().into()
    }

    /// Takes up files that have changed. If they are bad, the old ones stay in use.
    pub fn refresh(&self) {
        let seen = Contents::read(&self.files);
        if self.state().seen == seen {
            return;
        }
        let config = seen.clone().and_then(|contents| contents.config(&self.files));
        let mut state = self.state();
        state.seen = seen;
        match config {
            Ok(config) => {
                tracing::info!("{} is in use", self.files.certificate.display());
                state.config = config;
            }
            Err(problem) => tracing::error!("the old certificate stays in use: {problem}"),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Contents {
    fn read(files: &Tls) -> Result<Self, String> {
        Ok(Self {
            certificate: read(&files.certificate)?,
            key: read(&files.key)?,
            client_ca: files.client_ca.as_deref().map(read).transpose()?,
        })
    }

    fn config(&self, files: &Tls) -> Result<Arc<ServerConfig>, String> {
        let (certificate, key_file) = (files.certificate.display(), files.key.display());
        let chain = certificates(&files.certificate, &self.certificate)?;
        let key = PrivateKeyDer::from_pem_slice(&self.key)
            .map_err(|_| format!("{key_file} holds no unencrypted private key in PEM form"))?;
        let verifier = match files.client_ca.as_ref().zip(self.client_ca.as_ref()) {
            Some((path, pem)) => verifier(path, pem)?,
            None => WebPkiClientVerifier::no_client_auth(),
        };
        let config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .and_then(|config| {
                config.with_client_cert_verifier(verifier).with_single_cert(chain, key)
            })
            .map_err(|error| format!("{key_file} cannot be the key of {certificate}: {error}"))?;
        Ok(Arc::new(config))
    }
}

/// Chargers with passwords share the port, so a client may come without a certificate.
fn verifier(path: &Path, pem: &[u8]) -> Result<Arc<dyn ClientCertVerifier>, String> {
    let problem = |error: &dyn std::error::Error| format!("{}: {error}", path.display());
    let revoked = CertificateRevocationListDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>();
    WebPkiClientVerifier::builder_with_provider(authorities(path, pem)?.into(), provider())
        .with_crls(revoked.map_err(|error| problem(&error))?)
        .allow_unknown_revocation_status()
        .allow_unauthenticated()
        .build()
        .map_err(|error| problem(&error))
}

fn trusting(roots: RootCertStore) -> Result<Arc<ClientConfig>, String> {
    let config = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?;
    Ok(Arc::new(config.with_root_certificates(roots).with_no_client_auth()))
}

fn authorities(path: &Path, pem: &[u8]) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(path, pem)? {
        roots.add(certificate).map_err(|error| format!("{}: {error}", path.display()))?;
    }
    Ok(roots)
}

fn certificates(path: &Path, pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    let all = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>();
    all.ok()
        .filter(|all| !all.is_empty())
        .ok_or_else(|| format!("{} holds no certificate in PEM form", path.display()))
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
}

#[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds without cmake")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// TLS settings by the file of authorities, so that each file is read once.
#[derive(Default)]
pub struct ClientConfigs(DashMap<Option<PathBuf>, Arc<ClientConfig>>);

impl ClientConfigs {
    pub fn forget(&self) {
        self.0.clear();
    }

    pub fn connector(&self, ca: Option<&PathBuf>) -> Result<TlsConnector, String> {
        let load = || client(ca.map(PathBuf::as_path));
        Ok(self.0.entry(ca.cloned()).or_try_insert_with(load)?.clone().into())
    }
}
