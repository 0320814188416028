//! A certificate authority that lasts for one test.

use std::{fs, sync::Arc};

use rcgen::{
    BasicConstraints, Certificate, CertificateParams, CertificateRevocationListParams,
    CertifiedIssuer, DnType, IsCa, KeyIdMethod, KeyPair, RevokedCertParams, date_time_ymd,
};
use rustls::{
    ClientConfig, RootCertStore, ServerConfig, crypto::CryptoProvider, pki_types::PrivateKeyDer,
};

use crate::support::Gateway;

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

pub struct Identity {
    certificate: Certificate,
    key: KeyPair,
}

impl Authority {
    pub fn new(name: &str) -> Self {
        let mut params = params(name);
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    /// It is also good for a server on 127.0.0.1.
    pub fn issue(&self, name: &str) -> Identity {
        self.sign(&params(name))
    }

    pub fn issue_expired(&self, name: &str) -> Identity {
        let mut params = params(name);
        params.not_after = date_time_ymd(2001, 1, 1);
        self.sign(&params)
    }

    /// A revocation list in PEM form.
    pub fn revoke(&self, name: &str) -> String {
        let long_ago = date_time_ymd(2001, 1, 1);
        let list = CertificateRevocationListParams {
            this_update: long_ago,
            next_update: date_time_ymd(2999, 1, 1),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: vec![RevokedCertParams {
                serial_number: name.as_bytes().to_vec().into(),
                revocation_time: long_ago,
                reason_code: None,
                invalidity_date: None,
            }],
            key_identifier_method: KeyIdMethod::Sha256,
        };
        list.signed_by(&self.0).unwrap().pem().unwrap()
    }

    /// A client that trusts this authority alone.
    pub fn client(&self, identity: Option<&Identity>) -> Arc<ClientConfig> {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        let config = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots);
        Arc::new(match identity {
            Some(it) => {
                config.with_client_auth_cert(vec![it.certificate.der().clone()], it.der()).unwrap()
            }
            None => config.with_no_client_auth(),
        })
    }

    fn sign(&self, params: &CertificateParams) -> Identity {
        let key = KeyPair::generate().unwrap();
        Identity { certificate: params.signed_by(&key, &self.0).unwrap(), key }
    }
}

impl Identity {
    /// As `server.pem` and `server.key`.
    pub fn install(&self, gateway: &Gateway) {
        fs::write(gateway.path("server.pem"), self.certificate.pem()).unwrap();
        fs::write(gateway.path("server.key"), self.key.serialize_pem()).unwrap();
    }

    pub fn server(&self) -> Arc<ServerConfig> {
        let config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth();
        Arc::new(config.with_single_cert(vec![self.certificate.der().clone()], self.der()).unwrap())
    }

    fn der(&self) -> PrivateKeyDer<'static> {
        self.key.serialize_der().try_into().unwrap()
    }
}

fn params(name: &str) -> CertificateParams {
    let mut params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    params.distinguished_name.push(DnType::CommonName, name);
    params.serial_number = Some(name.as_bytes().to_vec().into());
    params
}

#[expect(deprecated, reason = "the product uses ring too")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}
